//! The order service on tonic, with one thread. It prints its address.
use bench::order_service_server::{OrderService, OrderServiceServer};
use bench::{Chunk, Order, Tally};
use std::{error::Error, iter};
use tonic::transport::{Server, server::TcpIncoming};
use tonic::{Request, Response, Status, Streaming};

mod bench {
    tonic::include_proto!("bench.v1");
}

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

struct Orders;

#[tonic::async_trait]
impl OrderService for Orders {
    async fn place(&self, request: Request<Order>) -> Result<Response<Order>, Status> {
        let mut order = request.into_inner();
        order.total = order.lines.iter().map(|line| line.price).sum();
        Ok(Response::new(order))
    }

    async fn upload(&self, request: Request<Streaming<Chunk>>) -> Result<Response<Tally>, Status> {
        let mut chunks = request.into_inner();
        let mut tally = Tally::default();
        while let Some(chunk) = chunks.message().await? {
            tally.count += 1;
            tally.bytes += chunk.data.len() as u64;
        }
        Ok(Response::new(tally))
    }

    type DownloadStream = tokio_stream::Iter<iter::RepeatN<Result<Chunk, Status>>>;

    async fn download(
        &self,
        request: Request<bench::DownloadRequest>,
    ) -> Result<Response<Self::DownloadStream>, Status> {
        let asked = request.into_inner();
        let chunk = Chunk {
            data: vec![b'x'; asked.size as usize],
        };
        let chunks = iter::repeat_n(Ok(chunk), asked.count as usize);
        Ok(Response::new(tokio_stream::iter(chunks)))
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let incoming = TcpIncoming::bind("127.0.0.1:0".parse()?)?.with_nodelay(Some(true));
    println!("{}", incoming.local_addr()?);
    Server::builder()
        // h2 drops a connection whose unread small DATA frames outgrow a share of this window.
        // grpc-js sends a frame for each streamed message, which passes the default's share.
        .initial_connection_window_size(16 << 20)
        .serve_with_incoming(OrderServiceServer::new(Orders), incoming)
        .await?;
    Ok(())
}
