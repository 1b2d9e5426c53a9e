//! The check of what an atom's host names resolve to, with made-up names that lead to loopback.

use std::future::ready;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use elements_builtins::http_server::HttpServer;
use elements_runtime::{Application, Host, Options};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpListener;

/// A server that gives one answer, and the count of its connections.
async fn server(head: &'static str) -> (SocketAddr, Arc<AtomicUsize>) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (address, connections) = (listener.local_addr().unwrap(), Arc::new(AtomicUsize::new(0)));
    let counter = connections.clone();
    tokio::spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            counter.fetch_add(1, Ordering::Relaxed);
            let mut stream = BufReader::new(stream);
            while stream.read_line(&mut String::new()).await.unwrap() > 2 {}
            let response = format!("HTTP/1.1 {head}\r\ncontent-length: 0\r\n\r\n");
            stream.write_all(response.as_bytes()).await.unwrap();
        }
    });
    (address, connections)
}

/// The last status or the kind of error, as JSON, for an atom that may ask both names.
async fn follow(host: &Host, private: bool, url: &'static str) -> String {
    let probe = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../target/atoms/probe.wasm");
    let file = tempfile::NamedTempFile::new().unwrap();
    let provision = format!(
        "atoms:
  web: {{use: http-server, config: {{addresses: ['http://127.0.0.1:0/']}}}}
  probe:
    use: {probe:?}
    allow:
      http: [{{origin: 'http://front.test', private: true}}, {{origin: 'http://inside.test', private: {private}}}]"
    );
    std::fs::write(&file, provision).unwrap();
    let provision = host.load(file.path(), &[]).await.unwrap();
    let (_, web) = provision.services::<HttpServer>().remove(0);
    web.detach();
    let application = Application::launch(vec![provision]).await.unwrap();
    application.serve();
    let request = http::Request::post("/follow").body(url.into()).unwrap();
    let response = HttpServer::answer(&[web], request).await;
    application.shutdown(Duration::from_secs(5)).await;
    String::from_utf8_lossy(response.body()).into_owned()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_name_that_leads_to_loopback_needs_private_directly_and_after_a_redirect() {
    let (inside, reached) = server("200 OK").await;
    let (front, redirected) = server("302 Found\r\nlocation: http://inside.test/").await;
    let mut options = Options::default();
    options.builtins = elements_builtins::all();
    options.cache = Some(Path::new(env!("CARGO_MANIFEST_DIR")).join("../../target/test-cache"));
    options.resolver = Some(Arc::new(move |name, _| {
        Box::pin(ready(Ok(vec![if name == "front.test" { front } else { inside }])))
    }));
    let host = Host::new(options).unwrap();
    for (private, url, answer, connections) in [
        (false, "http://inside.test/", "\"Denied\"", [0, 0]),
        (false, "http://front.test/", "\"Denied\"", [1, 0]),
        (true, "http://inside.test/", "200", [1, 1]),
        (true, "http://front.test/", "200", [2, 2]),
    ] {
        assert_eq!(follow(&host, private, url).await, answer, "{url}, private: {private}");
        assert_eq!([&redirected, &reached].map(|count| count.load(Ordering::Relaxed)), connections);
    }
}
