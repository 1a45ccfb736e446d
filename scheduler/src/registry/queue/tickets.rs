//! The side queues of a lane, through which its closures start oldest first.

use crate::job::{Fifo, Job};
use std::cell::RefCell;
use std::sync::Arc;

/// The order in which a worker starts the closures that it spawned.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Order {
    Lifo,
    Fifo,
    /// Oldest first among those that one job spawned, and else newest first. So a batch starts in
    /// order, and a recursion still unfolds depth first.
    FifoWithinBatch,
    /// Oldest first among those of the scope at this address, which has another context than the lane.
    FifoWithinScope(usize),
}

/// The latest queue for each order but `Lifo`. A ticket may run any job of its queue, so they must all
/// have one context.
#[derive(Default)]
pub(super) struct Tickets(RefCell<[Option<Queue>; 3]>);

struct Queue {
    fifo: Arc<Fifo>,
    order: Order,
    /// The number of the job that made the batch, or zero for the other orders.
    spawner: u64,
}

impl Tickets {
    /// What to push for a closure that is to start in `order`. `spawner` numbers the running job.
    #[inline]
    pub(super) fn ticket_for(&self, job: Job, order: Order, spawner: u64) -> Job {
        let (index, spawner) = match order {
            Order::Lifo => return job,
            Order::Fifo => (0, 0),
            Order::FifoWithinBatch => (1, spawner),
            Order::FifoWithinScope(_) => (2, 0),
        };
        let latest = &mut self.0.borrow_mut()[index];
        // One that has no tickets out can serve anyone.
        let fits = |queue: &Queue| {
            (queue.order, queue.spawner) == (order, spawner) || Arc::strong_count(&queue.fifo) == 1
        };
        let fifo = (latest.take().filter(fits)).map_or_else(Arc::default, |queue| queue.fifo);
        let ticket = fifo.ticket_for(job);
        *latest = Some(Queue {
            fifo,
            order,
            spawner,
        });
        ticket
    }

    /// Undoes [`ticket_for`](Self::ticket_for), for a job that moves to another lane. The ticket of an
    /// earlier queue stays a ticket.
    pub(super) fn redeem(&self, mut job: Job) -> (Job, Order) {
        for queue in self.0.borrow().iter().flatten() {
            match queue.fifo.redeem(job) {
                Ok(oldest) => return (oldest, queue.order),
                Err(other) => job = other,
            }
        }
        (job, Order::Lifo)
    }

    /// For a change of context.
    pub(super) fn clear(&self) {
        self.0.take();
    }
}
