use std::io::{Read, Write};
use std::net::TcpStream;

use elements_test_servers::Authority;
use elements_tests::{Project, eventually};
use serde_json::json;

use crate::docs::blocks;

/// With `ca.pem`, and certificates from it for `localhost` and `ada`.
pub fn certified(provision: &str) -> (Project, Authority) {
    let (project, authority) = (Project::with(provision), Authority::generate().unwrap());
    project.write("ca.pem", &authority.pem());
    ["localhost", "ada"].iter().for_each(|name| project.issue(&authority, name));
    (project, authority)
}

pub fn server(tls: &str, more: &str) -> String {
    format!(
        "atoms:
  web: {{use: http-server, config: {{addresses: ['https://127.0.0.1:0/'], {more}
    tls: {{certificate: localhost.pem, key: localhost.key, {tls}}}}}}}
  probe: {{use: ATOMS/probe.wasm, limits: {{request-body: 1MiB}}}}"
    )
}

const AS_ADA: [&str; 6] = ["--cacert", "ca.pem", "--cert", "ada.pem", "--key", "ada.key"];

#[test]
fn the_sample_speaks_both_versions_of_http_with_the_manual_s_certificate() {
    let project = Project::empty();
    project.shell(blocks("docs/operating/tls.md", "sh")[0].split("cargo xtask").next().unwrap());
    let host = project.start(&[
        "@provisions/secure.yaml",
        "port=0",
        "certificate=server.pem",
        "key=server.key",
    ]);
    let url = host.url(0) + "/helloworld/hello/you";
    for (flag, version) in [("--http2", "HTTP/2"), ("--http1.1", "HTTP/1.1")] {
        let answer = project.curl(&[flag, "--cacert", "server.pem", &url]);
        assert_eq!(
            (answer.ok(), answer.version.as_str()),
            (json!({"message": "Hello, you!"}), version)
        );
    }
    assert_has!(project.try_curl(&[&url]).unwrap_err(), "certificate");
    assert!(project.try_curl(&[&url.replace("https", "http")]).is_err());
}

#[test]
fn http2_carries_bodies_up_to_the_limit_and_shows_an_atom_the_same_headers() {
    let (project, _) =
        certified(&server("", "").replace("['https", "['http://127.0.0.1:0/', 'https"));
    project.write("half.txt", &"x".repeat(1 << 19));
    project.write("more.txt", &"x".repeat((1 << 20) + 1));
    let host = project.serve();
    for base in [host.url(0), host.url(1)] {
        let send = |file| {
            project.curl(&[
                "--http2-prior-knowledge",
                "--cacert",
                "ca.pem",
                "--data-binary",
                file,
                &format!("{base}/repeat/9"),
            ])
        };
        let answer = send("@half.txt");
        assert_eq!((answer.version.as_str(), answer.text.len()), ("HTTP/2", 9 << 19));
        let head = project.curl(&[
            "--http2-prior-knowledge",
            "--cacert",
            "ca.pem",
            "--head",
            &format!("{base}/config"),
        ]);
        assert_eq!(
            (head.status, head.header("content-length"), head.text.as_str()),
            (200, "22", "")
        );
        // curl may still be sending when the host has answered, and then reports only the reset.
        let refused = project.try_curl(&[
            "--http2-prior-knowledge",
            "--cacert",
            "ca.pem",
            "--data-binary",
            "@more.txt",
            &format!("{base}/repeat/1"),
        ]);
        assert!(refused.is_err() || refused.unwrap().status == 413);
    }
}

#[test]
fn a_silent_client_is_dropped_in_the_handshake_and_in_http2() {
    let provision =
        server("", "client-timeout: 300ms,").replace("['https", "['http://127.0.0.1:0/', 'https");
    let (project, _) = certified(&provision);
    let host = project.serve();
    for (index, opening) in [
        (0, &b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0"[..]),
        (0, b"PRI"),
        (1, b"\x16\x03"),
    ] {
        let mut stream = TcpStream::connect(host.url(index).split('/').nth(2).unwrap()).unwrap();
        stream.write_all(opening).unwrap();
        let _ = stream.read_to_end(&mut Vec::new());
    }
    let slow = [
        "--http2-prior-knowledge",
        "-d",
        r#"[{"sleep": 1500}]"#,
        &format!("{}/steps", host.url(0)),
    ];
    assert_eq!(project.curl(&slow).status, 200);
}

#[test]
fn a_renewed_certificate_is_taken_up_and_a_broken_one_is_not() {
    let (project, _) = certified(&server("", ""));
    let (host, renewer) = (project.serve(), Authority::generate().unwrap());
    let url = host.url(0) + "/config";
    let is_trusted_by = |authority| project.try_curl(&["--cacert", authority, &url]).is_ok();
    project.write("new-ca.pem", &renewer.pem());
    project.write("localhost.pem", "half a file");
    eventually("the fault is logged", || {
        is_trusted_by("ca.pem") && host.log().contains("stays in use")
    });
    project.issue(&renewer, "localhost");
    eventually("the new one is served", || is_trusted_by("new-ca.pem"));
    assert!(!is_trusted_by("ca.pem"));
}

#[test]
fn client_certificates_are_required_optional_or_off() {
    for (mode, with, without) in
        [("required", 200, None), ("optional", 200, Some(401)), ("off", 401, Some(401))]
    {
        let authorities = if mode == "off" { "" } else { "client-authorities: ca.pem" };
        let (project, _) =
            certified(&server(&format!("client-certificates: {mode}, {authorities}"), ""));
        project.issue(&Authority::generate().unwrap(), "eve");
        let host = project.serve();
        let url = host.url(0) + "/caller";
        let ada = project.curl(&[&AS_ADA[..], &[&url]].concat());
        assert_eq!(ada.status, with, "{mode}");
        assert_eq!(
            project.try_curl(&["--cacert", "ca.pem", &url]).ok().map(|answer| answer.status),
            without
        );
        if mode != "off" {
            assert_eq!([&ada.ok()["name"], &ada.ok()["claims"]["subject"]], ["ada", "CN=ada"]);
            assert!(
                project
                    .try_curl(&[
                        "--cacert", "ca.pem", "--cert", "eve.pem", "--key", "eve.key", &url
                    ])
                    .is_err()
            );
        }
    }
}

#[test]
fn a_listed_certificate_has_roles_and_another_is_not_known() {
    let auth = "auth: {certificates: [{name: ada, roles: [admin]}], rules: [{path: /caller, roles: [admin]}]},";
    let (project, _) =
        certified(&server("client-certificates: optional, client-authorities: ca.pem", auth));
    let host = project.serve();
    let url = host.url(0) + "/caller";
    assert_eq!(project.curl(&[&AS_ADA[..], &[&url]].concat()).ok()["roles"], json!(["admin"]));
    project
        .curl(&["--cacert", "ca.pem", "--cert", "localhost.pem", "--key", "localhost.key", &url])
        .problem(401);
}

#[test]
fn each_host_name_has_its_own_certificate_and_none_borrows_a_neighbour_s_handshake() {
    let (project, authority) = certified(
        "atoms:
  open: {use: http-server, config: {addresses: ['https://127.0.0.1:0/'], hosts: [open.test], tls: {certificate: open.test.pem, key: open.test.key}}}
  shut: {use: http-server, config: {addresses: ['https://127.0.0.1:0/'], hosts: [shut.test],
    tls: {certificate: shut.test.pem, key: shut.test.key, client-certificates: required, client-authorities: ca.pem}}}
  a: {use: ATOMS/probe.wasm, inject: {http-server: ^open}, config: {label: open}}
  b: {use: ATOMS/probe.wasm, inject: {http-server: ^shut}, config: {label: shut}}",
    );
    ["open.test", "shut.test"].iter().for_each(|name| project.issue(&authority, name));
    let host = project.serve();
    let route = format!("::{}", host.authority());
    let ask = |name: &str, header: &str| {
        let (url, header) = (format!("https://{name}.test/config"), format!("host: {header}.test"));
        project.curl(&[&AS_ADA[..], &["--connect-to", &route, "-H", &header, &url]].concat())
    };
    assert_eq!(
        [&ask("open", "open").ok()["label"], &ask("shut", "shut").ok()["label"]],
        ["open", "shut"]
    );
    ask("open", "shut").problem(421);
}

#[test]
fn a_holder_whom_another_name_s_authorities_have_checked_is_sent_back_and_not_made_anonymous() {
    let (project, authority) = certified(
        "atoms:
  one: {use: http-server, config: {addresses: ['https://127.0.0.1:0/'], hosts: [one.test],
    tls: {certificate: one.test.pem, key: one.test.key, client-certificates: optional, client-authorities: ca.pem}}}
  two: {use: http-server, config: {addresses: ['https://127.0.0.1:0/'], hosts: [two.test],
    tls: {certificate: two.test.pem, key: two.test.key, client-certificates: optional, client-authorities: other.pem}}}
  probe: {use: ATOMS/probe.wasm, inject: {http-server: ^two}}",
    );
    ["one.test", "two.test"].iter().for_each(|name| project.issue(&authority, name));
    project.write("other.pem", &Authority::generate().unwrap().pem());
    let host = project.serve();
    let route = format!("::{}", host.authority());
    let request = ["--connect-to", &route, "-H", "host: two.test", "https://one.test/config"];
    project.curl(&[&AS_ADA[..], &request].concat()).problem(421);
    project.curl(&[&AS_ADA[..2], &request].concat()).ok();
}

#[test]
fn a_certificate_that_cannot_be_used_stops_the_launch_with_its_place() {
    let (project, _) = certified("");
    project.write_bytes("binary.pem", &[0x30, 0x82, 0xff, 0xfe, 0x80]);
    for (from, to, expected) in [
        ("localhost.pem", "gone.pem", "cannot read"),
        ("localhost.pem", "binary.pem", "convert it to PEM"),
        ("localhost.pem", "ada.key", "holds no certificate"),
        ("localhost.key", "ada.key", "is not the key of"),
        ("localhost.key", "localhost.key, client-certificates: required", "need each other"),
        ("https", "http", "no address starts with `https://`"),
    ] {
        project.write("app.yaml", &server("", "").replace(from, to));
        assert_has!(project.refused(&["app.yaml"]), expected, "app.yaml:3:");
    }
    let pem = std::fs::read_to_string(project.path("localhost.pem")).unwrap();
    let utf16 = format!("\u{feff}{}", pem.replace('\n', "\r\n"))
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect::<Vec<_>>();
    project.write_bytes("localhost.pem", &utf16);
    project.write("app.yaml", &server("", ""));
    assert_eq!(project.run(&["check", "app.yaml"]).code, Some(0));
}
