//! The calling side: gRPC over a connection that is made again when it breaks, and single HTTP requests.

use std::error::Error;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::Bytes;
use http_body_util::{BodyExt, Limited};
use hyper::body::Incoming;
use hyper::client::conn::{http1, http2};
use hyper::{Request, Response, StatusCode, Uri, header};
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use tokio::net::TcpStream;
use tokio::sync::Mutex;
use tokio::time::timeout;
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::ClientConfig;
use tokio_rustls::rustls::pki_types::ServerName;
use tonic::Status;
use tonic::body::Body;
use tonic::client::{Grpc, GrpcService};

use super::codec::RawCodec;
use super::{Runtime, Stream, Tls, with_causes};
use crate::GrpcError;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// How often a connection with open calls is pinged, which is as often as TiDB does it.
const KEEP_ALIVE: Duration = Duration::from_secs(10);
/// TiKV sends a reply as one message of any size. This is the most that protobuf allows.
const MAX_REPLY_BYTES: usize = i32::MAX as usize;
/// Far more than the definition of a table with 8,192 partitions.
const MAX_PAGE_BYTES: usize = 256 << 20;
/// HTTP/2's default window of 64 KiB would cost a round trip for each 64 KiB of a reply.
const WINDOW_BYTES: u32 = 8 << 20;

/// Makes connections, all with TLS or all without.
#[derive(Clone)]
pub(crate) struct Dialer(Option<Arc<ClientConfig>>);

impl Dialer {
    pub(crate) fn new(tls: Option<&Tls>) -> Result<Self, GrpcError> {
        Ok(Self(tls.map(Tls::client).transpose()?.map(Arc::new)))
    }

    /// A guess at why a server that took the connection then dropped it.
    pub(crate) fn hint(&self) -> &'static str {
        match self.0 {
            Some(_) => "it may have refused our certificate, or may not use TLS",
            None => "it may expect TLS",
        }
    }

    /// The status and the body that the server at `address` gives for `path`.
    pub(crate) async fn get(&self, address: &str, path: &str) -> Result<(StatusCode, Bytes), String> {
        let stream = self.dial(address, "http/1.1").await.map_err(|status| status.message().to_owned())?;
        let exchange = async {
            let (mut sender, connection) = http1::handshake(TokioIo::new(stream)).await?;
            tokio::spawn(connection);
            let request = Request::get(path).header(header::HOST, address).body(Body::empty())?;
            let (head, body) = sender.send_request(request).await?.into_parts();
            Ok::<_, Box<dyn Error + Send + Sync>>((
                head.status,
                Limited::new(body, MAX_PAGE_BYTES).collect().await?.to_bytes(),
            ))
        };
        exchange.await.map_err(|error| format!("{}; {}", with_causes(&*error), self.hint()))
    }

    async fn dial(&self, address: &str, protocol: &str) -> Result<Box<dyn Stream>, Status> {
        let connect = async {
            let stream = TcpStream::connect(address).await?;
            stream.set_nodelay(true)?;
            let Some(config) = &self.0 else { return Ok(Box::new(stream) as Box<dyn Stream>) };
            let host = address.rsplit_once(':').map_or(address, |(host, _)| host).trim_matches(['[', ']']);
            let name = ServerName::try_from(host.to_owned()).map_err(std::io::Error::other)?;
            let mut config = ClientConfig::clone(config);
            config.alpn_protocols = vec![protocol.into()];
            Ok::<_, std::io::Error>(Box::new(
                TlsConnector::from(Arc::new(config)).connect(name, stream).await?,
            ))
        };
        match timeout(CONNECT_TIMEOUT, connect).await {
            Ok(Ok(stream)) => Ok(stream),
            // This is the kind of every error of TLS itself, such as a certificate that is not trusted.
            Ok(Err(error)) if error.kind() == std::io::ErrorKind::InvalidData => {
                Err(Status::unauthenticated(format!("TLS failed: {error}")))
            }
            Ok(Err(error)) => Err(Status::unavailable(error.to_string())),
            Err(_) => Err(Status::unavailable(format!("no connection within {CONNECT_TIMEOUT:?}"))),
        }
    }
}

/// The way to one gRPC server. All calls share a connection.
pub(crate) struct Channel {
    address: String,
    dialer: Dialer,
    connection: Mutex<Option<Connection>>,
}

impl Channel {
    pub(crate) fn new(address: &str, dialer: &Dialer) -> Self {
        Self { address: address.into(), dialer: dialer.clone(), connection: Mutex::default() }
    }

    pub(crate) fn address(&self) -> &str {
        &self.address
    }

    /// A unary call of the method at `path`, which both sides give up after `deadline`.
    pub(crate) async fn call(&self, path: &str, message: Bytes, deadline: Duration) -> Result<Bytes, Status> {
        let scheme = if self.dialer.0.is_some() { "https" } else { "http" };
        let uri = Uri::builder().scheme(scheme).authority(&*self.address).path_and_query("/").build();
        let (Ok(origin), Ok(path)) = (uri, path.parse()) else {
            return Err(Status::invalid_argument("that is not an address"));
        };
        let mut grpc =
            Grpc::with_origin(self.connect().await?, origin).max_decoding_message_size(MAX_REPLY_BYTES);
        let mut request = tonic::Request::new(message);
        request.set_timeout(deadline);
        match timeout(deadline, grpc.unary(request, path, RawCodec)).await {
            Ok(Ok(response)) => Ok(response.into_inner()),
            // A status with a source was made on this side, of a broken connection.
            Ok(Err(status)) => {
                Err(status.source().map(|cause| Status::aborted(with_causes(cause))).unwrap_or(status))
            }
            Err(_) => Err(Status::deadline_exceeded(format!("no reply within {deadline:.0?}"))),
        }
    }

    async fn connect(&self) -> Result<Connection, Status> {
        let mut held = self.connection.lock().await;
        if let Some(connection) = held.as_ref().filter(|connection| !connection.0.is_closed()) {
            return Ok(connection.clone());
        }
        let stream = TokioIo::new(self.dialer.dial(&self.address, "h2").await?);
        let mut builder = http2::Builder::new(TokioExecutor::new());
        builder.timer(TokioTimer::new()).keep_alive_interval(KEEP_ALIVE);
        builder.initial_stream_window_size(WINDOW_BYTES).initial_connection_window_size(4 * WINDOW_BYTES);
        let (sender, driver) =
            builder.handshake(stream).await.map_err(|error| Status::aborted(with_causes(&error)))?;
        tokio::spawn(driver);
        Ok(held.insert(Connection(sender)).clone())
    }
}

#[derive(Clone)]
struct Connection(http2::SendRequest<Body>);

impl GrpcService<Body> for Connection {
    type ResponseBody = Incoming;
    type Error = hyper::Error;
    type Future = Pin<Box<dyn Future<Output = hyper::Result<Response<Incoming>>> + Send>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<hyper::Result<()>> {
        self.0.poll_ready(context)
    }

    fn call(&mut self, request: Request<Body>) -> Self::Future {
        Box::pin(self.0.send_request(request))
    }
}

/// One unary call without TLS, for tests that replay recorded requests. A failure is its gRPC code.
pub fn call_once(address: &str, path: &str, message: Vec<u8>) -> Result<Result<Bytes, i32>, GrpcError> {
    let (channel, path) = (Channel::new(address, &Dialer(None)), path.to_owned());
    Runtime::start()?.wait(async move {
        Ok(channel
            .call(&path, message.into(), Duration::from_secs(60))
            .await
            .map_err(|status| status.code().into()))
    })
}
