//! What must not compile.
//!
//! Both closures of a join cannot write to one variable.
//!
//! ```compile_fail,E0499
//! let mut n = 0;
//! ts_scheduler::join(|| n += 1, || n += 2);
//! ```
//!
//! A scope's future cannot borrow from the scope's body.
//!
//! ```compile_fail,E0373
//! ts_scheduler::scope(|scope| {
//!     let local = 1;
//!     scope.spawn_future(async { _ = std::hint::black_box(&local) });
//! });
//! ```
//!
//! Nor can it take the scope along.
//!
//! ```compile_fail,E0521
//! ts_scheduler::scope(|scope| scope.spawn_future(async move { scope.spawn(|_| ()) }));
//! ```
//!
//! What it borrows stays borrowed until the scope ends.
//!
//! ```compile_fail,E0499
//! let mut n = 0;
//! ts_scheduler::scope(|scope| {
//!     scope.spawn_future(async { n += 1 });
//!     scope.spawn_future(async { n += 2 });
//! });
//! ```
//!
//! It must be `Send`.
//!
//! ```compile_fail
//! ts_scheduler::scope(|scope| {
//!     scope.spawn_future(async {
//!         let _held = std::rc::Rc::new(1);
//!         ts_scheduler::task::yield_now().await;
//!     });
//! });
//! ```
//!
//! A blocking call cannot borrow.
//!
//! ```compile_fail,E0373
//! let local = 1;
//! ts_scheduler::spawn_blocking(|| local + 1);
//! ```
//!
//! A join's closures must be `Send`.
//!
//! ```compile_fail,E0277
//! let shared = std::rc::Rc::new(1);
//! ts_scheduler::join(|| *shared, || ());
//! ```
//!
//! So must their results.
//!
//! ```compile_fail,E0277
//! ts_scheduler::join(|| std::rc::Rc::new(1), || ());
//! ```
//!
//! A join's context stays on its thread.
//!
//! ```compile_fail,E0277
//! ts_scheduler::join_context(|context| context, |_| ());
//! ```
//!
//! A scope's job cannot borrow from the scope's body.
//!
//! ```compile_fail,E0373
//! ts_scheduler::scope(|scope| {
//!     let local = 1;
//!     scope.spawn(|_| assert_eq!(local, 1));
//! });
//! ```
//!
//! Nor can a job's job borrow from the job.
//!
//! ```compile_fail,E0373
//! ts_scheduler::scope_fifo(|scope| {
//!     scope.spawn_fifo(|scope| {
//!         let local = 1;
//!         scope.spawn_fifo(|_| assert_eq!(local, 1));
//!     });
//! });
//! ```
//!
//! A scope's lifetime cannot be shortened.
//!
//! ```compile_fail
//! use ts_scheduler::Scope;
//! fn shorten<'a, 'long: 'a>(scope: &'a Scope<'long>) -> &'a Scope<'a> {
//!     scope
//! }
//! ```
//!
//! A scope cannot leave its body.
//!
//! ```compile_fail,E0521
//! let mut kept = None;
//! ts_scheduler::in_place_scope(|scope| kept = Some(scope));
//! ```
//!
//! A scope's jobs must be `Send`, also when its body need not be.
//!
//! ```compile_fail,E0277
//! let shared = std::rc::Rc::new(1);
//! ts_scheduler::in_place_scope(|scope| scope.spawn(move |_| drop(shared)));
//! ```
//!
//! A detached closure cannot borrow.
//!
//! ```compile_fail,E0373
//! let local = 1;
//! ts_scheduler::spawn(|| assert_eq!(local, 1));
//! ```
//!
//! A broadcast closure must be `Sync`.
//!
//! ```compile_fail,E0277
//! let cell = std::cell::Cell::new(0);
//! ts_scheduler::broadcast(move |_| cell.set(1));
//! ```
//!
//! What is installed must be `Send`.
//!
//! ```compile_fail,E0277
//! let shared = std::rc::Rc::new(1);
//! ts_scheduler::ThreadPoolBuilder::new().build().unwrap().install(move || drop(shared));
//! ```
//!
//! A spawned future cannot borrow.
//!
//! ```compile_fail,E0373
//! let local = 1;
//! ts_scheduler::spawn_future(async { assert_eq!(local, 1) });
//! ```
//!
//! A spawned future must be `Send`.
//!
//! ```compile_fail,E0277
//! ts_scheduler::spawn_future(std::future::ready(std::rc::Rc::new(1)));
//! ```
