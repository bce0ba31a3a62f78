//! A network between a listener and its server, which can go silent without closing anything.

use tokio::io::copy_bidirectional;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;

pub struct Proxy {
    pub port: u16,
    silent: watch::Sender<bool>,
}

impl Proxy {
    pub async fn to(server_port: u16) -> Self {
        let socket = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let port = socket.local_addr().unwrap().port();
        let (silent, state) = watch::channel(false);
        tokio::spawn(async move {
            while let Ok((client, _)) = socket.accept().await {
                if !*state.borrow() {
                    tokio::spawn(forward(client, server_port, state.clone()));
                }
            }
        });
        Self { port, silent }
    }

    /// Open connections fall silent for good; new ones are turned away until the silence ends.
    pub fn set_silent(&self, silent: bool) {
        self.silent.send_replace(silent);
    }
}

async fn forward(mut client: TcpStream, server_port: u16, mut silent: watch::Receiver<bool>) {
    let mut server = TcpStream::connect(("127.0.0.1", server_port)).await.unwrap();
    tokio::select! {
        biased;
        _ = silent.wait_for(|&silent| silent) => {}
        _ = copy_bidirectional(&mut client, &mut server) => return,
    }
    std::future::pending().await
}
