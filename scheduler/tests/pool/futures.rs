//! Spawning, awaiting and aborting futures.

use crate::{Bomb, Counter, Flag, POLICIES, builder, fib, pool, throw};
use futures::channel::{mpsc, oneshot};
use futures::task::SpawnExt;
use futures::{AsyncReadExt, AsyncWriteExt, FutureExt, SinkExt, StreamExt};
use std::future::{pending, poll_fn};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Wake, Waker};
use testkit::{Drops, wait_until, watchdog};
use ts_scheduler::{self as ts, JoinError, JoinHandle, Policy, block_on, task};

fn count_leaves(depth: u32) -> JoinHandle<u64> {
    ts::spawn_future(async move {
        if depth == 0 {
            task::yield_now().await;
            return 1;
        }
        let mut leaves = 0;
        for child in [(); 4].map(|()| count_leaves(depth - 1)) {
            leaves += child.await.unwrap();
        }
        leaves
    })
}

#[test]
fn a_fan_out_completes_under_every_policy() {
    let _watchdog = watchdog();
    for (policy, workers) in POLICIES.into_iter().flat_map(|p| [(p, 1), (p, 2), (p, 16)]) {
        let pool = builder(workers).policy(policy).build().unwrap();
        assert_eq!(
            pool.block_on(async { count_leaves(7).await }).unwrap(),
            4u64.pow(7)
        );
    }
}

#[test]
fn futures_and_closures_call_each_other_on_one_worker() {
    let _watchdog = watchdog();
    let nested = pool(1).install(|| {
        block_on(ts::spawn_future(async {
            let scoped = ts::scope(|_| fib(10));
            let computed = ts::spawn_compute(|| block_on(count_leaves(2)).unwrap());
            scoped + computed.await.unwrap()
        }))
    });
    assert_eq!(nested.unwrap(), 55 + 16);
}

#[test]
fn within_its_block_on_a_pool_is_the_current_one() {
    let _watchdog = watchdog();
    let (three, one) = (pool(3), pool(1));
    let sizes = || {
        three.block_on(async {
            assert_eq!(ts::current_thread_index(), None);
            let home = one.install(ts::current_num_threads);
            let spawned = ts::spawn_future(async { ts::current_num_threads() })
                .await
                .unwrap();
            [
                ts::current_num_threads(),
                ts::join(ts::current_num_threads, || ()).0,
                spawned,
                home,
            ]
        })
    };
    assert_eq!(sizes(), [3, 3, 3, 1]);
    assert_eq!(
        one.install(|| (sizes(), ts::current_num_threads())),
        ([3, 3, 3, 1], 1)
    );
}

#[test]
fn a_task_spawned_in_block_on_outlives_it() {
    let _watchdog = watchdog();
    let (pool, ran) = (pool(1), Counter::default());
    let spawn = || {
        let bump = ran.bumper();
        pool.block_on(async { drop(ts::spawn_future(async move { bump() })) });
    };
    spawn();
    pool.install(spawn);
    ran.wait_for(2);
}

#[test]
fn parking_the_thread_eats_no_wake_up() {
    let _watchdog = watchdog();
    let parks_after_its_wake = || {
        let mut polls = 0;
        block_on(poll_fn(|context| {
            polls += 1;
            context.waker().wake_by_ref();
            std::thread::park_timeout(std::time::Duration::ZERO);
            if polls == 3 {
                Poll::Ready(polls)
            } else {
                Poll::Pending
            }
        }))
    };
    assert_eq!(
        (
            parks_after_its_wake(),
            pool(1).install(parks_after_its_wake)
        ),
        (3, 3)
    );
}

#[test]
fn a_panic_comes_back_as_an_error() {
    fn is_shareable(_: &(impl std::error::Error + Send + Sync + 'static)) {}
    let _watchdog = watchdog();
    let pool = pool(1);
    let failures: [JoinHandle<()>; 2] = [
        pool.spawn_future(async { throw("oops") }),
        pool.spawn_compute(|| ts::join(|| (), || throw("oops")).0),
    ];
    for error in failures.map(|handle| block_on(handle).unwrap_err()) {
        is_shareable(&error);
        assert!(error.is_panic() && !error.is_cancelled());
        assert_eq!(error.to_string(), "the task panicked: oops");
        assert_eq!(error.into_panic().downcast_ref(), Some(&"oops"));
    }
}

#[test]
fn drops_that_panic_leave_the_pool_usable() {
    let _watchdog = watchdog();
    let pool = pool(1);
    let holding_a_bomb = |ready: Poll<()>| {
        let bomb = Bomb;
        pool.spawn_future(poll_fn(move |_| (&bomb, ready).1))
    };
    assert!(
        block_on(holding_a_bomb(Poll::Ready(())))
            .unwrap_err()
            .is_panic()
    );
    let aborted = holding_a_bomb(Poll::Pending);
    aborted.abort();
    assert!(block_on(aborted).unwrap_err().is_panic());
    pool.install(|| {
        drop((
            ts::spawn_future(async { Bomb }),
            ts::spawn_future(async { throw(Bomb) }),
        ))
    });
    let unread = pool.spawn_future(async { Bomb });
    wait_until(|| unread.is_finished());
    drop(unread);
    assert_eq!(block_on(pool.spawn_future(async { 1 })).unwrap(), 1);
}

#[test]
fn a_waker_that_panics_leaves_the_pool_usable() {
    struct Panicky(Flag, Bomb);
    impl Wake for Panicky {
        fn wake(self: Arc<Self>) {
            let Self(woken, _bomb) = &*self;
            woken.raise();
            throw("wake");
        }
    }
    let _watchdog = watchdog();
    let (pool, woken) = (pool(1), Flag::default());
    let (sender, receiver) = oneshot::channel();
    let mut handle = pool.spawn_future(receiver);
    let waker = Waker::from(Arc::new(Panicky(woken.clone(), Bomb)));
    assert!(
        handle
            .poll_unpin(&mut Context::from_waker(&waker))
            .is_pending()
    );
    drop(waker);
    sender.send(5).unwrap();
    woken.wait();
    assert_eq!(block_on(handle).unwrap(), Ok(5));
    assert_eq!(pool.install(|| fib(10)), 55);
}

#[test]
fn abort_drops_the_future_once_at_any_stage() {
    let _watchdog = watchdog();
    let (pool, drops) = (pool(2), Drops::default());
    for round in 0..3000 {
        let (tracked, polled) = (drops.track(), Flag::default());
        let note = polled.raiser();
        let handle = pool.spawn_future(async move {
            let _tracked = tracked;
            note();
            if round % 2 == 0 {
                pending::<()>().await;
            }
            loop {
                task::yield_now().await;
            }
        });
        if round % 3 == 0 {
            polled.wait();
        }
        handle.abort();
        handle.abort();
        assert!(block_on(handle).unwrap_err().is_cancelled());
        assert_eq!(drops.count(), round + 1);
    }
    let finished = pool.spawn_future(async { 1 });
    wait_until(|| finished.is_finished());
    finished.abort();
    assert_eq!(block_on(finished).unwrap(), 1);

    let unstarted = crate::pool(1).install(|| {
        let handle = ts::spawn_compute(|| throw("must not run"));
        handle.abort();
        handle
    });
    assert!(block_on(unstarted).is_err_and(|error: JoinError| error.is_cancelled()));
}

#[test]
fn the_baselines_keep_their_orders_and_a_yield_goes_behind() {
    let _watchdog = watchdog();
    for (policy, expected) in [(Policy::Lifo, [2, 1, 0, 9]), (Policy::Fifo, [0, 1, 2, 9])] {
        let (pool, log) = (
            builder(1).policy(policy).build().unwrap(),
            Arc::new(Mutex::new(Vec::new())),
        );
        let root = pool.spawn_future(async move {
            for n in 0..3 {
                let log = Arc::clone(&log);
                ts::spawn_future(async move { log.lock().unwrap().push(n) });
            }
            task::yield_now().await;
            [&log.lock().unwrap()[..], &[9]].concat()
        });
        assert_eq!(block_on(root).unwrap(), expected);
    }
}

#[test]
fn the_ecosystems_sockets_timers_and_channels_work() {
    use async_io::{Async, Timer};
    let _watchdog = watchdog();
    let pool = pool(2);
    let listener = Async::<TcpListener>::bind(([127, 0, 0, 1], 0)).unwrap();
    let address = listener.get_ref().local_addr().unwrap();
    let (mut to_relay, mut relayed) = mpsc::channel(1);
    let (to_root, mut at_root) = tokio::sync::mpsc::channel(1);
    let server = async move {
        let mut bytes = Vec::new();
        listener
            .accept()
            .await
            .unwrap()
            .0
            .read_to_end(&mut bytes)
            .await
            .unwrap();
        for byte in bytes {
            to_relay.send(byte).await.unwrap();
        }
    };
    SpawnExt::spawn(&pool, server).unwrap();
    pool.spawn_future(async move {
        while let Some(byte) = relayed.next().await {
            to_root.send(byte).await.unwrap();
        }
    });
    pool.spawn_future(async move {
        Timer::after(std::time::Duration::from_millis(1)).await;
        Async::<TcpStream>::connect(address)
            .await
            .unwrap()
            .write_all(b"hello")
            .await
            .unwrap();
    });
    let received: Vec<u8> =
        block_on(futures::stream::poll_fn(|cx| at_root.poll_recv(cx)).collect());
    assert_eq!(received, b"hello");
}
