use std::{
    io::{BufRead, BufReader, Write},
    net::TcpListener,
    thread::{self, JoinHandle},
};

use super::*;
use crate::services::tls;

const WHOLE: &str = "HTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\nok";

/// A connection to a server that gives these replies and then closes it. The server's thread ends in the heads it read.
async fn connect(replies: &[&str]) -> (Box<Connection>, JoinHandle<Vec<String>>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let server = format!("http://{}/path?query", listener.local_addr().unwrap()).parse().unwrap();
    let replies: Vec<String> = replies.iter().map(|reply| reply.to_string()).collect();
    let heads = thread::spawn(move || {
        let stream = listener.accept().unwrap().0;
        let (mut lines, mut heads) = (BufReader::new(&stream).lines().map_while(Result::ok), Vec::new());
        for reply in replies {
            heads.extend(lines.by_ref().take_while(|line| !line.is_empty()));
            (&stream).write_all(reply.as_bytes()).unwrap();
        }
        heads
    });
    (Connection::open(server, tls::config().unwrap()).await.unwrap(), heads)
}

async fn get(connection: &mut Connection) -> Result<Vec<u8>, Broken> {
    let request = Request::get(connection.server.clone()).body(SdkBody::empty()).unwrap();
    let reply = tokio::time::timeout(Duration::from_secs(20), connection.exchange(request)).await.expect("it hangs");
    Ok(reply?.body().bytes().unwrap().to_vec())
}

#[tokio::test]
async fn a_connection_serves_until_the_server_closes_it() {
    let long = "x".repeat(300_000);
    let chunked =
        format!("HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n493e0\r\n{long}\r\n1\r\ny\r\n0\r\n\r\n");
    let (mut connection, heads) = connect(&[WHOLE, &chunked, WHOLE]).await;
    assert_eq!(get(&mut connection).await.unwrap(), b"ok");
    assert!(connection.is_usable());
    assert!(get(&mut connection).await.unwrap() == format!("{long}y").as_bytes());
    assert!(connection.is_usable());
    assert_eq!(get(&mut connection).await.unwrap(), b"ok");

    let host = format!("host: {}", connection.server.authority().unwrap());
    assert_eq!(heads.join().unwrap(), ["GET /path?query HTTP/1.1", &host].repeat(3));
    // As between two events, the runtime hears from its sockets.
    tokio::time::sleep(Duration::from_millis(20)).await;
    assert!(!connection.is_usable());
}

#[tokio::test]
async fn a_reply_that_ends_its_connection_counts() {
    for reply in ["HTTP/1.1 200 OK\r\nconnection: close\r\ncontent-length: 2\r\n\r\nok", "HTTP/1.0 200 OK\r\n\r\nok"] {
        let (mut connection, _) = connect(&[reply]).await;
        assert_eq!(get(&mut connection).await.unwrap(), b"ok");
        assert!(!connection.is_usable());
    }
}

#[tokio::test]
async fn a_reply_that_is_cut_short_is_an_error() {
    let chunked = "HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n2\r\nok\r\n0\r\n\r\n";
    let cuts = [WHOLE, chunked].into_iter().flat_map(|reply| (0..reply.len()).map(|end| &reply[..end]));
    for reply in cuts {
        let (mut connection, _) = connect(&[reply]).await;
        assert!(get(&mut connection).await.is_err_and(|broken| broken.unsent.is_none()), "{reply:?}");
    }
}

#[tokio::test]
async fn a_request_that_finds_its_connection_closed_is_handed_back_whole() {
    let (mut connection, heads) = connect(&[WHOLE]).await;
    get(&mut connection).await.unwrap();
    heads.join().unwrap();
    tokio::time::sleep(Duration::from_millis(20)).await;
    assert_eq!(get(&mut connection).await.unwrap_err().unsent.unwrap().uri(), &connection.server);
}

#[tokio::test]
async fn a_connection_leads_only_to_its_own_scheme_host_and_port() {
    let (connection, _) = connect(&[]).await;
    let port = connection.server.port_u16().unwrap();
    let uris = ["http://127.0.0.1:{}/other", "https://127.0.0.1:{}", "http://localhost:{}", "http://127.0.0.1"];
    let leads = uris.map(|uri| connection.leads_to(&uri.replace("{}", &port.to_string()).parse().unwrap()));
    assert_eq!(leads, [true, false, false, false]);
}

#[test]
fn the_host_has_its_port_unless_that_is_the_usual_one() {
    let servers = ["https://a.example/x", "https://a.example:443", "http://a.example:443", "http://[::1]:80/"];
    assert_eq!(servers.map(|uri| host(&uri.parse().unwrap())), ["a.example", "a.example", "a.example:443", "[::1]"]);
}
