use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use parking_lot::Mutex;

/// An HTTP server on loopback that gives one answer, and keeps what it is sent.
pub struct Peer {
    /// Where it listens.
    pub address: SocketAddr,
    requests: Arc<Mutex<Vec<Vec<u8>>>>,
    stopped: Arc<AtomicBool>,
}

impl Peer {
    /// `head` is a status and any header lines. With an empty one it never answers.
    pub fn answering(head: &str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let peer = Self {
            address: listener.local_addr().unwrap(),
            requests: Arc::default(),
            stopped: Arc::default(),
        };
        let (head, requests, stopped) =
            (head.to_owned(), peer.requests.clone(), peer.stopped.clone());
        thread::spawn(move || {
            let mut unanswered = Vec::new();
            for mut stream in
                listener.incoming().flatten().take_while(|_| !stopped.load(Ordering::Acquire))
            {
                let request = read(&stream).unwrap_or_default();
                requests.lock().push(request);
                if head.is_empty() {
                    unanswered.push(stream);
                } else {
                    let _ = write!(
                        stream,
                        "HTTP/1.1 {head}\r\nconnection: close\r\ncontent-length: 0\r\n\r\n"
                    );
                }
            }
        });
        peer
    }

    /// Its origin.
    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    /// The head and the body of each request so far.
    pub fn requests(&self) -> Vec<Vec<u8>> {
        self.requests.lock().clone()
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        self.stopped.store(true, Ordering::Release);
        let _ = TcpStream::connect(self.address);
    }
}

fn read(stream: &TcpStream) -> std::io::Result<Vec<u8>> {
    let (mut reader, mut head) = (BufReader::new(stream), String::new());
    while reader.read_line(&mut head)? > 2 {}
    let length = head.lines().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
    let mut request = head.into_bytes();
    reader.take(length.unwrap_or(0)).read_to_end(&mut request)?;
    Ok(request)
}
