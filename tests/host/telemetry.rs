use elements_tests::{Answer, Dialect, Peer, Project, Running};
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use opentelemetry_proto::tonic::trace::v1::Span;
use prost::Message;
use serde_json::{Value, json};

use crate::notes::{Notes, insert};

const TRACE: &str = "0af7651916cd43dd8448eb211c80319c";
const CALLER: &str = "b7ad6b7169203331";

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn exported(collector: &Peer) -> Vec<Span> {
    let decode = |request: Vec<u8>| {
        assert!(request.starts_with(b"POST /v1/traces "));
        let body = request.windows(4).position(|window| window == b"\r\n\r\n").unwrap() + 4;
        ExportTraceServiceRequest::decode(&request[body..]).unwrap().resource_spans
    };
    collector
        .requests()
        .into_iter()
        .flat_map(decode)
        .flat_map(|resource| resource.scope_spans)
        .flat_map(|scope| scope.spans)
        .collect()
}

#[test]
fn spans_lead_from_the_caller_s_trace_to_the_statement_and_on_to_the_next_service() {
    let (collector, service, database) =
        (Peer::answering("200 OK"), Peer::answering("200 OK"), Notes::database(Dialect::Sqlite));
    let grant = format!("allow: {{http: ['{}']}}", service.url());
    let project = Notes::project(
        &database.url,
        "",
        &grant,
        "  other: {use: ATOMS/probe.wasm, mount: /other}",
    );
    let host = project.start(&["--otlp", &collector.url(), "app.yaml"]);
    let steps = json!([{"commit": [{"call": [insert(1)]}]}, {"fetch": ["GET", service.url()]}]);
    let answer = Answer::to(
        host.request("POST", "/steps")
            .header("traceparent", format!("00-{TRACE}-{CALLER}-01"))
            .json(&steps),
    );
    answer.ok();
    host.stop();

    let spans: Vec<_> =
        exported(&collector).into_iter().filter(|span| hex(&span.trace_id) == TRACE).collect();
    let named = |name: &str| spans.iter().find(|span| span.name == name).unwrap();
    let ancestors = std::iter::successors(Some(named("statement")), |span| {
        spans.iter().find(|parent| parent.span_id == span.parent_span_id)
    });
    assert_eq!(
        ancestors.map(|span| span.name.as_str()).collect::<Vec<_>>(),
        ["statement", "atom", "scope", "atom", "scope", "request"]
    );
    assert_eq!(hex(&named("request").parent_span_id), CALLER);
    assert_has!(format!("{:?}", named("statement").attributes), "INSERT INTO notes");
    let header = |span: &Span| format!("00-{TRACE}-{}-01", hex(&span.span_id));
    assert_eq!(answer.header("traceparent"), header(named("request")));
    assert_has!(
        String::from_utf8_lossy(&service.requests()[0]),
        format!("traceparent: {}", header(named("outbound")))
    );
}

#[test]
fn with_the_json_format_every_line_of_the_log_is_an_object() {
    let project = Project::serving("  probe: {use: ATOMS/probe.wasm}");
    let mut command = project.command(&["--log-format", "json", "app.yaml"]);
    command.env("ELEMENTS_LOG", "span=debug");
    let host = Running::start(command);
    host.steps(json!([{"print": "say \"cheese\""}, {"panic": "a\nb"}])).problem(500);
    let lines: Vec<Value> =
        host.stop().stderr.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let printed = lines.iter().find(|line| line["message"] == "say \"cheese\"").unwrap();
    assert_eq!(
        [&printed["atom"], &printed["provision"], &printed["level"]],
        ["probe", "app", "INFO"]
    );
    assert_eq!(
        printed["spans"].as_array().unwrap().iter().map(|span| &span["name"]).collect::<Vec<_>>(),
        ["request", "scope", "atom"]
    );
    assert!(lines.iter().any(|line| line["kind"] == "trap" && line["status"] == 500));
    let refusal: Value =
        serde_json::from_str(&project.refused(&["--log-format", "json", "absent.yaml"])).unwrap();
    assert_eq!(refusal["level"], "ERROR");
}
