#pragma once

#include <list>
#include <map>
#include <optional>
#include <set>

#include "fs/fuse/lanes.h"

namespace fosterfs {

// Decides when each request runs. One whose lane is full, or that its handler postpones, is parked:
// its bytes are copied, and served again later by whichever thread is free. A request that need not
// wait is served where it lies, with no allocation. It has no threads of its own. Thread-safe.
class Dispatcher {
 public:
  // Whatever answers requests, which are named by the kernel's `unique`.
  class Server {
   public:
    virtual ~Server() = default;
    // Answers the request, or calls park_current(). It may be given the same bytes again.
    virtual void serve(MutableBytes request) = 0;
    // Answers with an errno, or with zero, and nothing else.
    virtual void answer(uint64_t unique, int code) = 0;
    // Whether a signal is about to end that thread.
    virtual bool is_dying(uint32_t caller) = 0;
    // These two are for a request that serve() has kept, to answer it from another thread.
    virtual std::optional<uint32_t> caller_of_kept(uint64_t unique) = 0;
    virtual void interrupt_kept(uint64_t unique) = 0;
  };

  // Past this, a large request waits on its thread, as it does when there is no memory to copy it.
  // It is more than all of the kernel's background writes can take.
  static constexpr size_t kMaxParkedBytes = 320 * kMiB;

  // `summon` has some idle thread call serve_parked(). It never waits, and may be called after the
  // dispatcher is gone.
  Dispatcher(Server& server, std::function<void()> summon,
             size_t max_parked_bytes = kMaxParkedBytes);

  // Serves or parks any request but INTERRUPT. Then it goes on as serve_parked().
  void receive(MutableBytes request);
  // Serves parked requests for as long as any can run.
  void serve_parked();

  // The kernel interrupts a request for any signal, but programs do not expect EINTR from a file.
  // So a request is ended only if its caller is dying. That may come later, with no second notice.
  void note_interrupt(uint64_t unique, uint64_t interrupt_unique);
  // Ends those whose callers are dying. Call it from time to time, until it returns false.
  bool check_interrupts();

  // From now on nothing is parked, long requests are interrupted, and serve_parked() serves all.
  void close() { closing_ = true; }

  // For Server::serve, about the request that this thread is serving.
  static uint64_t current_unique();
  static void park_current(const posix::Postponed& reason);
  // The request has made all earlier changes durable, which answers the syncs parked before it.
  static void note_durable();

 private:
  class Turn;

  // What is known of a request from its arrival to its answer.
  struct Ticket {
    uint64_t unique = 0;
    uint32_t caller = 0;
    Lane lane = Lane::kInstant;
    bool is_sync = false;
    bool killed = false;
    std::shared_ptr<const posix::Wakeup> until;
    posix::FallocateProgress progress;
  };

  struct Parked {
    Ticket ticket;
    uint64_t number = 0;  // in the order of parking
    Bytes bytes;
  };
  using Queue = std::list<Parked>;

  struct LaneState {
    size_t threads = 0;  // in use
    Queue ready;
  };

  // Shared with the wakeups, which may outlive the dispatcher.
  struct Summoner {
    std::function<void()> summon;
    std::atomic<bool> some_woken = false;
  };

  bool start(Turn& turn);
  bool resume(Turn& turn, Queue& taken);
  bool run(Turn& turn, MutableBytes request);
  bool finish(Turn& turn, Queue& to_park);
  void move_to(Turn& turn, Lane lane);

  bool copy(ByteView request, Queue& into);
  void discard(Queue& queue);
  void answer_all(Queue& queue, int code);

  std::map<uint64_t, uint32_t> callers_of(const std::map<uint64_t, uint64_t>& interrupts);
  void end_requests(const std::set<uint64_t>& uniques);

  LaneState& state_of(Lane lane) FOSTERFS_REQUIRES(mutex_);
  bool has_room(Lane lane) FOSTERFS_REQUIRES(mutex_);
  void occupy(Turn& turn, Lane lane) FOSTERFS_REQUIRES(mutex_);
  void vacate(Turn& turn) FOSTERFS_REQUIRES(mutex_);
  void enqueue(Queue& from, Queue::iterator request) FOSTERFS_REQUIRES(mutex_);
  std::optional<Lane> runnable_lane() FOSTERFS_REQUIRES(mutex_);

  Server& server_;
  const std::shared_ptr<Summoner> summoner_;
  const size_t max_parked_bytes_;
  std::atomic<size_t> parked_bytes_ = 0;
  std::atomic<bool> had_burst_ = false;  // of parked bytes, since the heap was last trimmed
  std::atomic<bool> closing_ = false;

  Mutex mutex_{LockRank::kDispatcher};
  std::vector<Turn*> turns_ FOSTERFS_GUARDED_BY(mutex_);
  std::array<LaneState, kLaneThreads.size()> lanes_ FOSTERFS_GUARDED_BY(mutex_);
  Queue blocked_ FOSTERFS_GUARDED_BY(mutex_);  // until their wakeups fire
  uint64_t last_number_ FOSTERFS_GUARDED_BY(mutex_) = 0;
  // The unique of each INTERRUPT, by that of its request.
  std::map<uint64_t, uint64_t> interrupts_ FOSTERFS_GUARDED_BY(mutex_);
};

}  // namespace fosterfs
