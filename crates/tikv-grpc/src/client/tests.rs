use std::net::TcpListener;
use std::sync::atomic::{AtomicU16, AtomicUsize, Ordering};

use stats_proto::Message;
use stats_proto::coprocessor::{
    Context, EpochNotMatch, NotLeader, Peer, RegionEpoch, RegionError, Request, Response,
};
use stats_proto::pd::{GetMembersResponse, Member, ResponseHeader};
use stats_proto::tipb::{AnalyzeReq, AnalyzeType};
use transport::{Cluster, ClusterOptions, Handler, Region, Reply};

use super::cache::RegionCache;
use super::*;
use crate::net::{Answer, Call, Service, listen};
use crate::{Server, ServerOptions, call_once};

fn range(start: &'static str, end: &'static str) -> KeyRange {
    KeyRange { start: start.into(), end: end.into() }
}

fn server(regions: u16, handler: impl Handler + 'static) -> Server {
    let mut options = ClusterOptions::default();
    (options.plain, options.threads_per_store) = (true, 8);
    let splits = (1..regions).map(|region| [&b"k"[..], &region.to_be_bytes()].concat()).collect();
    Server::start(
        Arc::new(Cluster::start(&options, splits, Arc::new(handler)).unwrap()),
        &[],
        &ServerOptions::default(),
    )
    .unwrap()
}

fn echo(request: &[u8], _: &dyn Fn() -> bool) -> Bytes {
    Response { data: Bytes::copy_from_slice(request), ..Default::default() }.encode_to_vec().into()
}

fn connect(addresses: &[String]) -> Client {
    Client::connect(addresses, &ClientOptions::default()).unwrap()
}

fn request(route: &Route, tp: AnalyzeType) -> Request {
    let peer = Some(Peer { id: route.peer, store_id: route.store });
    let context =
        Context { region_id: route.region, region_epoch: Some(route.epoch), peer, ..Default::default() };
    let data = AnalyzeReq { tp: Some(tp.into()), ..Default::default() }.encode_to_vec().into();
    Request { context: Some(context), data, ranges: vec![route.range.clone()], ..Default::default() }
}

fn ask(client: &Client, route: &Route, tp: AnalyzeType) -> impl Future<Output = Reply> + use<> {
    let (sender, replies) = std::sync::mpsc::channel();
    let exchange = client.send(
        route.store,
        request(route, tp).encode_to_vec().into(),
        Box::new(move |reply| sender.send(reply).unwrap()),
    );
    async move {
        exchange.await;
        replies.recv().unwrap()
    }
}

#[tokio::test]
async fn requests_name_the_cluster_have_a_deadline_and_cannot_end_a_store() {
    let server = server(1300, echo);
    let client = connect(&[server.address().to_string()]);
    let routes = client.look_up(&range("a", "z")).await.unwrap();
    assert!(client.is_plain() && routes.len() == 1300 && routes == client.locate(&range("a", "z")));

    let response =
        Response::decode(ask(&client, &routes[700], AnalyzeType::TypeColumn).await.unwrap()).unwrap();
    let context = Request::decode(response.data).unwrap().context.unwrap();
    assert_eq!((context.cluster_id, context.max_execution_duration_ms), (1, 120_000));
    let refusal = ask(&client, &routes[0], AnalyzeType::TypeSampleIndex).await;
    assert!(matches!(refusal, Err(TransportError::Lasting(text)) if text.contains("was not sent")));
}

#[tokio::test]
async fn a_store_has_at_most_two_requests_open() {
    let counts = Arc::new((AtomicUsize::new(0), AtomicUsize::new(0)));
    let shared = Arc::clone(&counts);
    let server = server(12, move |request: &[u8], is_abandoned: &dyn Fn() -> bool| {
        shared.1.fetch_max(shared.0.fetch_add(1, Ordering::SeqCst) + 1, Ordering::SeqCst);
        std::thread::sleep(Duration::from_millis(30));
        shared.0.fetch_sub(1, Ordering::SeqCst);
        echo(request, is_abandoned)
    });
    let client = connect(&[server.address().to_string()]);
    let replies: Vec<_> = client
        .locate(&range("a", "z"))
        .iter()
        .map(|route| ask(&client, route, AnalyzeType::TypeColumn))
        .collect();
    for reply in replies {
        reply.await.unwrap();
    }
    assert_eq!(counts.1.load(Ordering::SeqCst), 2);
}

#[tokio::test]
async fn a_reply_may_be_large_and_a_request_may_not() {
    let large = |_: &[u8], _: &dyn Fn() -> bool| {
        Bytes::from(Response { data: vec![7; 6 << 20].into(), ..Default::default() }.encode_to_vec())
    };
    let server = server(1, large);
    let client = connect(&[server.address().to_string()]);
    assert!(
        ask(&client, &client.locate(&range("a", "z"))[0], AnalyzeType::TypeColumn).await.unwrap().len()
            > 6 << 20
    );
    let request = Request { data: vec![0; 5 << 20].into(), ..Default::default() }.encode_to_vec();
    let answer =
        call_once(&server.store_address(1).unwrap().to_string(), crate::COPROCESSOR, request).unwrap();
    assert_eq!(answer, Err(Code::OutOfRange.into()));
}

#[test]
fn a_client_beyond_the_connection_limit_waits_for_a_place() {
    let server = server(1, echo);
    let address = server.address().to_string();
    let mut held: Vec<_> = (0..64).map(|_| std::net::TcpStream::connect(&address).unwrap()).collect();
    let (done, connected) = std::sync::mpsc::channel();
    std::thread::spawn(move || done.send(connect(&[address]).is_plain()));
    assert!(connected.recv_timeout(Duration::from_millis(300)).is_err());
    held.truncate(60);
    assert_eq!(connected.recv(), Ok(true));
}

/// A member of PD that does not lead. It names the member on the port `leader`, and refuses all other calls.
struct Follower {
    leader: AtomicU16,
}

impl Service for Follower {
    fn has_method(&self, _: &str) -> bool {
        true
    }

    fn call(&self, call: Call) -> Answer {
        let url = format!("http://127.0.0.1:{}", self.leader.load(Ordering::SeqCst));
        let header = Some(ResponseHeader { cluster_id: 1, error: None });
        let listed = GetMembersResponse {
            header,
            members: Vec::new(),
            leader: Some(Member { client_urls: vec![url], ..Default::default() }),
        };
        let is_listing = call.path.ends_with("GetMembers");
        Box::pin(async move {
            if is_listing {
                Ok(listed.encode_to_vec().into())
            } else {
                Err(Status::unavailable("not leader"))
            }
        })
    }
}

#[test]
fn the_client_follows_pds_leader() {
    let (first, second) = (server(2, echo), server(3, echo));
    let follower = Arc::new(Follower { leader: first.address().port().into() });
    let (runtime, socket) = (Runtime::start().unwrap(), TcpListener::bind("127.0.0.1:0").unwrap());
    let address = socket.local_addr().unwrap().to_string();
    runtime.handle().spawn(listen(socket, None, follower.clone()));

    let client = connect(&[address]);
    assert_eq!(client.locate(&range("a", "b")).len(), 1);
    follower.leader.store(second.address().port(), Ordering::SeqCst);
    drop(first);
    assert_eq!(client.locate(&range("k\0\x01", "z")).len(), 2);
}

fn region(id: u64, start: &'static str, end: &'static str, version: u64) -> Region {
    let peers = vec![Peer { id: 10 * id + 1, store_id: 1 }, Peer { id: 10 * id + 2, store_id: 2 }];
    Region::new(id, range(start, end), RegionEpoch { conf_ver: 1, version }, peers.clone(), Some(peers[0]))
}

/// The region and the peer of each cached route from `a` on, up to the first gap.
fn cached(cache: &RegionCache) -> Vec<(u64, u64)> {
    let mut routes = Vec::new();
    cache.extend(&mut routes, "a".into(), &range("a", "z"));
    routes.iter().map(|route| (route.region, route.peer)).collect()
}

#[test]
fn hints_correct_the_cache_without_pd() {
    let mut cache = RegionCache::default();
    [region(1, "", "g", 7), region(2, "g", "", 1)].into_iter().for_each(|region| cache.insert(region));
    let not_leader =
        |leader| RegionError { not_leader: Some(NotLeader { region_id: 2, leader }), ..Default::default() };
    cache.correct(1, 2, b"h", &not_leader(Some(Peer { id: 22, store_id: 2 })));
    assert_eq!(cached(&cache), [(1, 11), (2, 22)]);

    // The store's neighbour 9 is older than the region 1 that we know.
    let current_regions = [region(2, "m", "", 2), region(3, "g", "m", 2), region(9, "c", "g", 6)]
        .map(|region| region.to_wire())
        .into();
    cache.correct(
        2,
        2,
        b"h",
        &RegionError { epoch_not_match: Some(EpochNotMatch { current_regions }), ..Default::default() },
    );
    assert_eq!(cached(&cache), [(1, 11), (3, 32), (2, 22)]);

    cache.correct(
        2,
        2,
        b"n",
        &RegionError { server_is_busy: Some(Default::default()), ..Default::default() },
    );
    assert_eq!(cached(&cache).len(), 3);
    cache.correct(2, 2, b"n", &not_leader(None));
    assert_eq!(cached(&cache), [(1, 11), (3, 32)]);
}

fn hex(text: &serde_json::Value) -> Option<Bytes> {
    let digits = text.as_str()?.as_bytes().chunks(2);
    Some(digits.map(|pair| u8::from_str_radix(str::from_utf8(pair).unwrap(), 16).unwrap()).collect())
}

/// With the asked region alone in the cache, each recorded answer must leave there what that answer shows.
#[test]
#[ignore = "needs ../shared"]
fn every_recorded_answer_teaches_the_right_thing() {
    let directory = concat!(env!("CARGO_MANIFEST_DIR"), "/../../../shared/data/tikv-exchanges");
    let (mut responses, mut statuses) = (0, 0);
    for path in std::fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path()) {
        let Ok(case) = serde_json::from_slice::<serde_json::Value>(&std::fs::read(&path).unwrap()) else {
            continue;
        };
        if let Some(code @ 1..) = case["status"]["code"].as_i64() {
            let is_lasting = matches!(
                failure("", &Status::new(Code::from_i32(code as i32), "")),
                TransportError::Lasting(_)
            );
            assert_eq!(
                is_lasting,
                ["INVALID_ARGUMENT", "UNIMPLEMENTED"].contains(&case["status"]["name"].as_str().unwrap()),
                "{path:?}"
            );
            statuses += 1;
        }
        let Some((request, response)) = hex(&case["request"]).zip(hex(&case["response"])) else { continue };
        let (request, store) = (Request::decode(request).unwrap(), case["store"].as_u64().unwrap());
        let Some((context, keys)) =
            request.context.clone().zip(request.ranges.first().filter(|keys| keys.start < keys.end))
        else {
            continue;
        };
        let error = Response::decode(response.clone()).unwrap().region_error;
        let leader = error.as_ref().and_then(|error| error.not_leader?.leader);
        let asked = context.peer.unwrap_or_default();
        let mut cache = RegionCache::default();
        let epoch = context.region_epoch.unwrap_or_default();
        cache.insert(Region::new(
            context.region_id,
            keys.clone(),
            epoch,
            leader.into_iter().chain([asked]).collect(),
            Some(asked),
        ));

        let has_moved = stores::learn(&mut cache, store, &request, &Ok(response));
        let mut routes = Vec::new();
        cache.extend(&mut routes, keys.start.clone(), keys);
        let found: Vec<_> =
            routes.iter().map(|route| (route.region, route.epoch.version, route.peer)).collect();
        let expected = match &error {
            None | Some(RegionError { server_is_busy: Some(_), .. }) => {
                vec![(context.region_id, epoch.version, asked.id)]
            }
            Some(RegionError { epoch_not_match: Some(stale), .. }) => {
                let regions = stale
                    .current_regions
                    .iter()
                    .rev()
                    .map(|region| Region::from_wire(region.clone(), None).unwrap());
                let holders = regions.filter(|region| region.keys.end > keys.start);
                holders
                    .map(|region| (region.id, region.epoch.version, region.peer_on(store).unwrap().id))
                    .collect()
            }
            Some(_) => {
                leader.map(|leader| (context.region_id, epoch.version, leader.id)).into_iter().collect()
            }
        };
        assert_eq!(found, expected, "{path:?}");
        assert!(has_moved || error.is_none_or(|error| error.store_not_match.is_none()), "{path:?}");
        responses += 1;
    }
    println!("{responses} responses and {statuses} statuses");
    assert!(responses > 110 && statuses >= 8);
}
