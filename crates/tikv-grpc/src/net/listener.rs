//! The answering side. One port takes gRPC and HTTP/1.1, as TiDB's status port does.

use std::convert::Infallible;
use std::error::Error;
use std::net::{IpAddr, TcpListener};
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::Full;
use hyper::body::Incoming;
use hyper::server::conn::{http1, http2};
use hyper::service::service_fn;
use hyper::{Method, Request, Response, StatusCode, header};
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::net::TcpStream;
use tokio::task::JoinSet;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::ServerConfig;
use tonic::Status;
use tonic::body::Body;
use tonic::server::{Grpc, UnaryService};

use super::codec::RawCodec;
use super::{Stream, with_causes};

/// gRPC's usual limit. A request for 4,096 columns has a tenth of it.
const MAX_REQUEST_BYTES: usize = 4 << 20;
/// Per port. Further clients wait until a connection ends.
const MAX_CONNECTIONS: usize = 64;
/// The calls that one connection may have open.
const MAX_CALLS: u32 = 32;
/// A client that says nothing for this long loses its connection.
const GREETING_TIMEOUT: Duration = Duration::from_secs(10);

/// A unary call.
pub(crate) struct Call {
    pub(crate) path: String,
    /// The name by which the client reached this machine.
    pub(crate) host: String,
    pub(crate) message: Bytes,
}

pub(crate) type Answer = Pin<Box<dyn Future<Output = Result<Bytes, Status>> + Send>>;

/// What one port answers.
pub(crate) trait Service: Send + Sync {
    /// Whether it has a gRPC method at `path`.
    fn has_method(&self, path: &str) -> bool;

    fn call(&self, call: Call) -> Answer;

    /// The JSON at `path`, or a status and a text that say why there is none.
    fn page(&self, _path: &str) -> Result<String, (StatusCode, String)> {
        Err((StatusCode::NOT_FOUND, "404 page not found".into()))
    }
}

/// Answers on `socket` until the future is dropped, which ends all its connections too.
pub(crate) async fn listen(
    socket: TcpListener,
    tls: Option<Arc<ServerConfig>>,
    service: Arc<dyn Service>,
) -> std::io::Result<()> {
    socket.set_nonblocking(true)?;
    let (socket, mut connections) = (tokio::net::TcpListener::from_std(socket)?, JoinSet::new());
    loop {
        tokio::select! {
            Some(_) = connections.join_next() => {}
            accepted = socket.accept(), if connections.len() < MAX_CONNECTIONS => match accepted {
                Ok((stream, client)) => {
                    let served = serve(stream, tls.clone(), Arc::clone(&service));
                    connections.spawn(async move {
                        if let Err(error) = served.await {
                            tracing::info!("the connection from {client} failed: {}", with_causes(&*error));
                        }
                    });
                }
                // The process may be out of file descriptors for a while.
                Err(_) => tokio::time::sleep(Duration::from_millis(100)).await,
            },
        }
    }
}

async fn serve(
    stream: TcpStream,
    tls: Option<Arc<ServerConfig>>,
    service: Arc<dyn Service>,
) -> Result<(), Box<dyn Error + Send + Sync>> {
    stream.set_nodelay(true)?;
    let own_address = stream.local_addr()?.ip();
    let greeting = async {
        let stream: Box<dyn Stream> = match tls {
            Some(config) => Box::new(TlsAcceptor::from(config).accept(stream).await?),
            None => Box::new(stream),
        };
        let mut stream = BufReader::new(stream);
        // HTTP/2 opens with `PRI`, and no method of HTTP/1 starts so.
        let is_grpc = stream.fill_buf().await?.starts_with(b"PR");
        Ok::<_, std::io::Error>((TokioIo::new(stream), is_grpc))
    };
    let (stream, is_grpc) = timeout(GREETING_TIMEOUT, greeting).await??;
    let respond = service_fn(move |request| respond(Arc::clone(&service), request, own_address));
    if is_grpc {
        let mut builder = http2::Builder::new(TokioExecutor::new());
        builder
            .timer(TokioTimer::new())
            .keep_alive_interval(Duration::from_secs(60))
            .max_concurrent_streams(MAX_CALLS);
        builder.serve_connection(stream, respond).await?;
    } else {
        let mut builder = http1::Builder::new();
        builder.timer(TokioTimer::new()).header_read_timeout(GREETING_TIMEOUT);
        builder.serve_connection(stream, respond).await?;
    }
    Ok(())
}

async fn respond(
    service: Arc<dyn Service>,
    request: Request<Incoming>,
    own_address: IpAddr,
) -> Result<Response<Body>, Infallible> {
    let path = request.uri().path().to_owned();
    if request.method() == Method::GET {
        let (status, kind, text) = match service.page(&path) {
            Ok(json) => (StatusCode::OK, "application/json", json),
            Err((status, text)) => (status, "text/plain; charset=utf-8", text),
        };
        let response = Response::builder().status(status).header(header::CONTENT_TYPE, kind);
        return Ok(response.body(Body::new(Full::new(Bytes::from(text)))).unwrap_or_default());
    }
    if !service.has_method(&path) {
        return Ok(Status::unimplemented(format!("this test server has no method {path}")).into_http());
    }
    let host = request.uri().host().map(Into::into).unwrap_or_else(|| match own_address {
        IpAddr::V4(address) => address.to_string(),
        IpAddr::V6(address) => format!("[{address}]"),
    });
    let mut grpc = Grpc::new(RawCodec).max_decoding_message_size(MAX_REQUEST_BYTES);
    Ok(grpc.unary(Unary { service, path, host }, request).await)
}

struct Unary {
    service: Arc<dyn Service>,
    path: String,
    host: String,
}

impl UnaryService<Bytes> for Unary {
    type Response = Bytes;
    type Future = Pin<Box<dyn Future<Output = Result<tonic::Response<Bytes>, Status>> + Send>>;

    fn call(&mut self, request: tonic::Request<Bytes>) -> Self::Future {
        let answer = self.service.call(Call {
            path: self.path.clone(),
            host: self.host.clone(),
            message: request.into_inner(),
        });
        Box::pin(async move { answer.await.map(tonic::Response::new) })
    }
}
