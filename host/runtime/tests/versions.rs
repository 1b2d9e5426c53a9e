//! Atoms and hosts of different versions. The built-in `clock` has the package `test:clock@0.1.1`,
//! which has added the function `zone` to `time`, and the successor `ticks-v2` to `ticks`.

use std::sync::Arc;

use async_trait::async_trait;
use elements_provision::Diagnostics;
use elements_runtime::{
    Application, Atom, AtomCall, Attachment, Builtin, Guest, Host, Options, Service, Setup,
};
use parking_lot::Mutex;
use wasmtime::component::Linker;

const TIME: &str = "test:clock/time@0.1.1";
const TICKS: &str = "test:clock/ticks@0.1.1";
const TICKS_V2: &str = "test:clock/ticks-v2@0.1.1";

struct Clock;

impl Builtin for Clock {
    fn name(&self) -> &'static str {
        "clock"
    }

    fn offers(&self) -> &'static [&'static str] {
        &[TIME]
    }

    fn drives(&self) -> &'static [&'static str] {
        &[TICKS, TICKS_V2]
    }

    fn link(&self, linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
        let mut time = linker.instance(TIME)?;
        time.func_wrap("now", |_, ()| Ok((1200_u32,)))?;
        time.func_wrap("zone", |_, ()| Ok((60_u32,)))
    }

    fn config_schema(&self) -> serde_json::Value {
        serde_json::json!({"type": "object", "properties": {}})
    }

    fn configure(&self, _: Setup<'_>) -> Result<Arc<dyn Service>, Diagnostics> {
        Ok(Arc::new(Ticker::default()))
    }
}

#[derive(Default)]
struct Ticker(Mutex<Vec<(Arc<Atom>, &'static str)>>);

#[async_trait]
impl Service for Ticker {
    async fn attach(&self, mut attachment: Attachment<'_>) -> Result<(), Diagnostics> {
        for atom in std::mem::take(&mut attachment.atoms).into_iter().map(Arc::new) {
            for interface in [TICKS, TICKS_V2] {
                if attachment.drives(&atom, interface) {
                    self.0.lock().push((atom.clone(), interface));
                }
            }
        }
        Ok(())
    }
}

/// A component that imports one function, and whose every `tick` returns that function's result
/// plus the export's place in `exports`.
fn component((interface, function): (&str, &str), exports: &[&str]) -> Vec<u8> {
    let export = |(place, name): (usize, &&str)| {
        format!(
            r#"(core module $module{place}
                 (import "host" "get" (func $get (result i32)))
                 (func (export "tick") (result i32) (i32.add (call $get) (i32.const {place}))))
               (core instance $core{place} (instantiate $module{place} (with "host" (instance $host))))
               (func $tick{place} (result u32) (canon lift (core func $core{place} "tick")))
               (instance $export{place} (export "tick" (func $tick{place})))
               (export "{name}" (instance $export{place}))"#
        )
    };
    let exports = String::from_iter(exports.iter().enumerate().map(export));
    let text = format!(
        r#"(component
             (import "{interface}" (instance $import (export "{function}" (func (result u32)))))
             (core func $get (canon lower (func $import "{function}")))
             (core instance $host (export "get" (func $get)))
             {exports})"#
    );
    wat::parse_str(text).unwrap()
}

/// Loads a component beside clocks, ticks it, and tells who has called what with which result.
async fn ticks_in(provision: &str, component: Vec<u8>) -> Result<Vec<String>, String> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("atom.wasm"), component).unwrap();
    std::fs::write(folder.path().join("app.yaml"), provision).unwrap();
    let mut options = Options::default();
    options.builtins.push(Arc::new(Clock));
    let host = Host::new(options).unwrap();
    let loaded = host.load(&folder.path().join("app.yaml"), &[]).await;
    let provision = loaded.map_err(|errors| errors.to_string())?;
    let application = Application::launch(vec![provision.clone()]).await.unwrap();

    let mut ticks = Vec::new();
    for (clock, ticker) in provision.services::<Ticker>() {
        let driven = std::mem::take(&mut *ticker.0.lock());
        for (atom, interface) in driven {
            let probe = atom.probe();
            let exported =
                Vec::from_iter([TICKS, TICKS_V2].into_iter().filter(|name| probe.exports(name)));
            assert_eq!(exported, [interface]);
            let tick = probe.export::<(), (u32,)>(interface, "tick").unwrap();
            let call = AtomCall::scoped("tick");
            let result =
                atom.run(call, |entry| async move { entry.call::<_, (u32,)>(tick, ()).await });
            ticks.push(format!("{clock} {interface} {}", result.await.unwrap().0));
        }
    }
    application.shutdown(std::time::Duration::ZERO).await;
    Ok(ticks)
}

async fn ticks(import: (&str, &str), exports: &[&str]) -> Result<Vec<String>, String> {
    ticks_in("atoms: {clock: {use: clock}, atom: {use: ./atom.wasm}}", component(import, exports))
        .await
}

#[track_caller]
fn assert_refused(outcome: Result<Vec<String>, String>, cause: &str) {
    let errors = outcome.unwrap_err();
    assert!(errors.contains(cause), "{errors}");
}

#[tokio::test]
async fn an_atom_of_an_earlier_version_is_linked_and_called() {
    let ticks = ticks(("test:clock/time@0.1.0", "now"), &["test:clock/ticks@0.1.0"]).await;
    assert_eq!(ticks.unwrap(), [format!("clock {TICKS} 1200")]);
}

#[tokio::test]
async fn an_atom_of_a_later_version_runs_if_it_uses_nothing_new() {
    let ticks = ticks(("test:clock/time@0.1.2", "zone"), &["test:clock/ticks-v2@0.1.2"]).await;
    assert_eq!(ticks.unwrap(), [format!("clock {TICKS_V2} 60")]);
}

#[tokio::test]
async fn a_function_of_a_later_version_is_refused_with_both_versions() {
    assert_refused(
        ticks(("test:clock/time@0.1.2", "alarm"), &[TICKS]).await,
        "it imports test:clock/time in version 0.1.2, and this host has version 0.1.1",
    );
}

#[tokio::test]
async fn an_interface_of_a_later_version_of_the_host_s_wit_is_refused_with_both_versions() {
    assert_refused(
        ticks(("elements:atom/weather@0.1.999", "now"), &[TICKS]).await,
        "it imports elements:atom/weather in version 0.1.999, and this host has version 0.1.",
    );
    assert_refused(
        ticks((TIME, "now"), &["elements:atom/forecasts@0.1.999"]).await,
        "it exports elements:atom/forecasts in version 0.1.999, and this host has version 0.1.",
    );
}

#[tokio::test]
async fn an_atom_that_exports_an_interface_and_its_successor_is_served_by_the_successor_alone() {
    let served = |place: u32| Ok(vec![format!("clock {TICKS_V2} {}", 1200 + place)]);
    assert_eq!(ticks((TIME, "now"), &[TICKS, TICKS_V2]).await, served(1));
    assert_eq!(ticks((TIME, "now"), &[TICKS_V2, TICKS]).await, served(0));
}

#[tokio::test]
async fn a_successor_that_the_host_lacks_is_refused_with_what_it_has() {
    assert_refused(
        ticks((TIME, "now"), &["test:clock/ticks-v3@0.1.2"]).await,
        "it exports test:clock/ticks-v3 in version 0.1.2, and this host calls only \
         test:clock/ticks and test:clock/ticks-v2, in version 0.1.1",
    );
}

#[tokio::test]
async fn a_successor_that_the_host_lacks_gives_way_to_a_predecessor_beside_it() {
    let ticks =
        ticks((TIME, "now"), &["test:clock/ticks-v3@0.1.2", "test:clock/ticks@0.1.2"]).await;
    assert_eq!(ticks.unwrap(), [format!("clock {TICKS} 1201")]);
}

#[tokio::test]
async fn a_provision_that_injects_an_interface_holds_for_its_successor() {
    for key in ["ticks", "test:clock/ticks", "ticks-v2"] {
        let provision = format!(
            "atoms:
  first: {{use: clock}}
  second: {{use: clock}}
  atom: {{use: ./atom.wasm, inject: {{time: ^first, '{key}': ^second}}}}"
        );
        let ticks = ticks_in(&provision, component((TIME, "now"), &[TICKS_V2])).await;
        assert_eq!(ticks.unwrap(), [format!("second {TICKS_V2} 1200")]);
    }
}
