//! A loopback proxy in front of a test server, which fails on cue.

use std::sync::Arc;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use url::Url;

#[derive(Clone, Copy, PartialEq)]
pub enum Mode {
    Forward,
    /// Passes COMMIT on, and closes in place of passing the answer back.
    CutAtCommit,
    /// Passes COMMIT on, and keeps the answer to itself.
    HangAtCommit,
    /// Passes nothing on and closes nothing.
    Hang,
}

pub struct Proxy {
    pub url: String,
    mode: Arc<watch::Sender<Mode>>,
}

impl Proxy {
    pub async fn start(url: &str) -> Self {
        let mut url = Url::parse(url).unwrap();
        let server = format!("{}:{}", url.host_str().unwrap(), url.port().unwrap());
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        url.set_host(Some("127.0.0.1")).unwrap();
        url.set_port(Some(listener.local_addr().unwrap().port())).unwrap();
        url.set_query(Some("sslmode=disable"));
        let mode = Arc::new(watch::Sender::new(Mode::Forward));
        let modes = mode.subscribe();
        tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                tokio::spawn(relay(
                    client,
                    TcpStream::connect(&server).await.unwrap(),
                    modes.clone(),
                ));
            }
        });
        Self { url: url.into(), mode }
    }

    pub fn set(&self, mode: Mode) {
        self.mode.send_replace(mode);
    }
}

async fn relay(
    mut client: TcpStream,
    mut server: TcpStream,
    mut modes: watch::Receiver<Mode>,
) -> Option<()> {
    client.set_nodelay(true).and(server.set_nodelay(true)).ok()?;
    let (mut request, mut answer) = (vec![0; 1 << 16], vec![0; 1 << 16]);
    let mut committing = false;
    loop {
        tokio::select! {
            length = client.read(&mut request) => {
                modes.wait_for(|mode| *mode != Mode::Hang).await.ok()?;
                let request = &request[..length.ok().filter(|&length| length > 0)?];
                committing = request.windows(7).any(|bytes| bytes == b"COMMIT;");
                server.write_all(request).await.ok()?;
            }
            length = server.read(&mut answer) => {
                let answer = &answer[..length.ok().filter(|&length| length > 0)?];
                let mode = *modes.borrow();
                match mode {
                    Mode::CutAtCommit if committing => return None,
                    Mode::HangAtCommit if committing => {}
                    _ => client.write_all(answer).await.ok()?,
                }
            }
        }
    }
}
