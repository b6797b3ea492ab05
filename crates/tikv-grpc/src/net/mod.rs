//! Connections, TLS and unary gRPC calls, which know nothing of what the messages mean.

mod channel;
mod codec;
mod listener;
mod runtime;
mod tls;

use std::error::Error;

use tokio::io::{AsyncRead, AsyncWrite};

pub use self::channel::call_once;
pub(crate) use self::channel::{Channel, Dialer};
pub(crate) use self::listener::{Answer, Call, Service, listen};
pub(crate) use self::runtime::Runtime;
pub use self::tls::Tls;

/// A connection, with or without TLS.
trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

/// The message of `error` and those of its causes. The outer ones of hyper say little.
fn with_causes(error: &(dyn Error + 'static)) -> String {
    let mut texts: Vec<String> =
        std::iter::successors(Some(error), |&error| error.source()).map(ToString::to_string).collect();
    texts.dedup();
    texts.join(": ")
}
