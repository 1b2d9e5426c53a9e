//! The log on standard error, and the export of spans.

use std::io::IsTerminal;
use std::process::ExitCode;

use elements_provision::{Diagnostic, Diagnostics};
use elements_runtime::trace;
use opentelemetry::trace::TracerProvider;
use opentelemetry_otlp::{SpanExporter, WithExportConfig};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::propagation::TraceContextPropagator;
use opentelemetry_sdk::trace::SdkTracerProvider;
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;
use tracing_subscriber::{EnvFilter, Layer, fmt};

use crate::arguments::{LogFormat, Serving};

/// What the host logs unless `ELEMENTS_LOG` says otherwise. An atom could flood the log with
/// wasmtime's own lines.
const DEFAULT: &str = "info,neo4rs=error,scylla=warn,wasmtime_wasi=error,wasmtime_wasi_http=error";

/// Sends the last spans when it is dropped.
pub(crate) struct Telemetry {
    format: LogFormat,
    exporter: Option<SdkTracerProvider>,
}

impl Telemetry {
    pub(crate) fn set_up(serving: &Serving) -> Result<Self, Diagnostic> {
        let wanted = std::env::var("ELEMENTS_LOG").unwrap_or_default();
        let filter = EnvFilter::builder().parse_lossy(format!("{DEFAULT},{wanted}"));
        let log = fmt::layer().with_writer(std::io::stderr).log_internal_errors(false);
        let colours = std::io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
        let log = match serving.log_format {
            LogFormat::Text => log.with_ansi(colours).with_target(false).boxed(),
            LogFormat::Json => log.json().flatten_event(true).with_current_span(false).boxed(),
        };
        let exporter = serving.otlp.as_deref().map(exporter).transpose()?;
        let spans = exporter.as_ref().map(|exporter| {
            let layer =
                tracing_opentelemetry::layer().with_tracer(exporter.tracer("elements-host"));
            layer
                .with_location(false)
                .with_threads(false)
                .with_filter(Targets::new().with_target(trace::TARGET, Level::DEBUG))
        });
        tracing_subscriber::registry().with(log.with_filter(filter)).with(spans).init();
        Ok(Self { format: serving.log_format, exporter })
    }

    pub(crate) fn fail(&self, errors: &Diagnostics) -> ExitCode {
        if self.format == LogFormat::Text {
            return crate::fail(errors);
        }
        tracing::error!("{errors}");
        ExitCode::FAILURE
    }
}

impl Drop for Telemetry {
    fn drop(&mut self) {
        if let Some(Err(error)) = self.exporter.as_ref().map(SdkTracerProvider::shutdown) {
            tracing::warn!("the last spans were not exported: {error}");
        }
    }
}

fn exporter(url: &str) -> Result<SdkTracerProvider, Diagnostic> {
    let unusable = |cause: String| {
        Diagnostic::unplaced(format!("cannot export spans: {cause}"))
            .help("write `--otlp http://HOST:4318`")
    };
    if !url.starts_with("http://") && !url.starts_with("https://") {
        return Err(unusable("the URL starts with neither `http://` nor `https://`".to_owned()));
    }
    elements_tls::choose_provider();
    let endpoint =
        format!("{}/v1/traces", url.trim_end_matches('/').trim_end_matches("/v1/traces"));
    let exporter = SpanExporter::builder()
        .with_http()
        .with_endpoint(endpoint)
        .build()
        .map_err(|error| unusable(error.to_string()))?;
    let service = std::env::var("OTEL_SERVICE_NAME").unwrap_or_else(|_| "elements-host".to_owned());
    opentelemetry::global::set_text_map_propagator(TraceContextPropagator::new());
    let resource = Resource::builder().with_service_name(service).build();
    Ok(SdkTracerProvider::builder().with_resource(resource).with_batch_exporter(exporter).build())
}
