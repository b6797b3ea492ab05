//! The port of one store.

use std::sync::Arc;

use stats_proto::coprocessor::Request;
use stats_proto::{Bytes, Message};
use tonic::Status;
use transport::Placement;

use crate::COPROCESSOR;
use crate::net::{Answer, Call, Service};

pub(super) struct StoreService {
    pub(super) id: u64,
    pub(super) cluster: Arc<dyn Placement>,
    pub(super) cluster_id: u64,
}

impl StoreService {
    /// What TiKV refuses with a gRPC status, before its coprocessor sees the request.
    fn check(&self, message: &Bytes) -> Result<(), Status> {
        let request =
            Request::decode(message.clone()).map_err(|error| Status::internal(error.to_string()))?;
        match request.context.map_or(0, |context| context.cluster_id) {
            id if id == 0 || id == self.cluster_id => Ok(()),
            id => Err(Status::invalid_argument(format!("this is cluster {}, not {id}", self.cluster_id))),
        }
    }
}

impl Service for StoreService {
    fn has_method(&self, path: &str) -> bool {
        path == COPROCESSOR
    }

    fn call(&self, call: Call) -> Answer {
        if let Err(status) = self.check(&call.message) {
            return Box::pin(std::future::ready(Err(status)));
        }
        let (sender, mut replies) = tokio::sync::mpsc::unbounded_channel();
        let exchange =
            self.cluster.send(self.id, call.message, Box::new(move |reply| drop(sender.send(reply))));
        Box::pin(async move {
            // A call has one answer, so a repeated reply goes nowhere.
            let reply = tokio::select! {
                reply = replies.recv() => reply,
                () = exchange => replies.try_recv().ok(),
            };
            let reply = reply.ok_or_else(|| Status::deadline_exceeded("the reply was lost"))?;
            reply.map_err(|error| Status::unavailable(error.to_string()))
        })
    }
}
