#include "fs/fuse/dispatcher.h"

#include <linux/fuse.h>
#include <malloc.h>

#include <cstring>

namespace fosterfs {
namespace {

using std::chrono::steady_clock;

// Most locks are held for microseconds, and waiting for those costs less than parking.
constexpr std::chrono::milliseconds kPatience{5};
// Requests up to this size have a quarter more room, so that large writes cannot crowd them out.
constexpr size_t kSmallRequest = 32 * kKiB;
// What a parked request takes beside its bytes.
constexpr size_t kOverhead = 192;
// The heap keeps what is freed in its midst. After this much was parked, that is worth returning.
constexpr size_t kBurstBytes = 32 * kMiB;

}  // namespace

// One attempt to serve a request, on one thread.
class Dispatcher::Turn final : public posix::RequestContext {
 public:
  explicit Turn(Dispatcher& dispatcher) : dispatcher_(dispatcher) {}

  bool interrupted() const override { return killed || dispatcher_.closing_; }

  // The control server knows nothing of Postponed.
  bool may_postpone() const override {
    return can_be_parked && ticket.lane > Lane::kControl && !dispatcher_.closing_;
  }

  void begin(posix::SlowWork work) override { dispatcher_.move_to(*this, lane_for(work)); }

  std::chrono::nanoseconds patience() override {
    const steady_clock::time_point now = steady_clock::now();
    if (!deadline_) deadline_ = now + kPatience;
    return *deadline_ - now;
  }

  std::shared_ptr<posix::Wakeup> new_wakeup() override {
    return std::make_shared<posix::Wakeup>([summoner = dispatcher_.summoner_] {
      summoner->some_woken = true;
      summoner->summon();
    });
  }

  static inline thread_local Turn* current = nullptr;

  Ticket ticket;
  std::optional<Lane> occupied;  // the lane that counts this thread
  uint64_t parked_before = 0;    // the number of the last request that was parked before it began
  std::atomic<bool> killed = false;
  bool can_be_parked = true;
  bool postponed = false;
  bool made_durable = false;

 private:
  Dispatcher& dispatcher_;
  std::optional<steady_clock::time_point> deadline_;
};

Dispatcher::Dispatcher(Server& server, std::function<void()> summon, size_t max_parked_bytes)
    : server_(server),
      summoner_(std::make_shared<Summoner>()),
      max_parked_bytes_(max_parked_bytes) {
  summoner_->summon = std::move(summon);
  turns_.reserve(kRequestThreads + 1);
}

uint64_t Dispatcher::current_unique() { return Turn::current->ticket.unique; }

void Dispatcher::park_current(const posix::Postponed& reason) {
  Turn::current->postponed = true;
  Turn::current->ticket.until = reason.until();
}

void Dispatcher::note_durable() { Turn::current->made_durable = true; }

void Dispatcher::receive(MutableBytes request) {
  fuse_in_header header{};
  std::memcpy(&header, request.data(), sizeof header);
  Turn turn(*this);
  turn.ticket = {.unique = header.unique,
                 .caller = header.pid,
                 .lane = first_lane(request),
                 .is_sync = is_plain_sync(request)};
  Queue to_park;
  const bool served = start(turn) && run(turn, request);
  if (!served && !copy(request, to_park)) {
    turn.can_be_parked = false;
    run(turn, request);
  }
  if (finish(turn, to_park)) serve_parked();
}

void Dispatcher::serve_parked() {
  while (true) {
    Turn turn(*this);
    Queue taken;
    if (!resume(turn, taken)) return;
    if (run(turn, taken.front().bytes)) discard(taken);
    finish(turn, taken);
  }
}

// Returns whether the request may run now.
bool Dispatcher::start(Turn& turn) {
  const MutexLock lock(mutex_);
  turns_.push_back(&turn);
  turn.parked_before = last_number_;
  const Lane lane = turn.ticket.lane;
  if (!has_room(lane) || (!state_of(lane).ready.empty() && !closing_)) return false;
  occupy(turn, lane);
  return true;
}

// Takes a parked request that can run, if there is one.
bool Dispatcher::resume(Turn& turn, Queue& taken) {
  const MutexLock lock(mutex_);
  if (summoner_->some_woken.exchange(false) || closing_) {
    for (auto next = blocked_.begin(); next != blocked_.end();) {
      const auto request = next++;
      if (request->ticket.until->fired() || closing_) enqueue(blocked_, request);
    }
  }
  const std::optional<Lane> lane = runnable_lane();
  if (!lane) return false;
  Queue& ready = state_of(*lane).ready;
  taken.splice(taken.end(), ready, ready.begin());
  turn.ticket = taken.front().ticket;
  turn.killed = turn.ticket.killed;
  turn.progress = turn.ticket.progress;
  turn.parked_before = last_number_;
  turns_.push_back(&turn);
  occupy(turn, *lane);
  if (runnable_lane()) summoner_->summon();
  return true;
}

// Returns false if the request is postponed.
bool Dispatcher::run(Turn& turn, MutableBytes request) {
  const posix::ContextScope scope(&turn);
  turn.postponed = false;
  Turn::current = &turn;
  server_.serve(request);
  Turn::current = nullptr;
  return !turn.postponed;
}

// `to_park` holds the request's bytes unless it is answered. Returns whether another can run.
bool Dispatcher::finish(Turn& turn, Queue& to_park) {
  Queue durable;
  bool more = false;
  {
    const MutexLock lock(mutex_);
    std::erase(turns_, &turn);
    vacate(turn);
    if (!to_park.empty()) {
      Parked& parked = to_park.front();
      parked.ticket = turn.ticket;
      parked.ticket.killed = turn.killed;
      parked.ticket.progress = turn.progress;
      parked.number = ++last_number_;
      if (parked.ticket.until && !parked.ticket.until->fired() && !closing_) {
        blocked_.splice(blocked_.end(), to_park);
      } else {
        enqueue(to_park, to_park.begin());
      }
    }
    Queue& syncs = state_of(Lane::kSync).ready;
    for (auto next = syncs.begin(); turn.made_durable && next != syncs.end();) {
      const auto sync = next++;
      if (sync->ticket.is_sync && sync->number <= turn.parked_before) {
        durable.splice(durable.end(), syncs, sync);
      }
    }
    more = closing_ || runnable_lane().has_value();
  }
  answer_all(durable, 0);
  return more;
}

// A request never moves back, or two full lanes could pass it to and fro for ever.
void Dispatcher::move_to(Turn& turn, Lane lane) {
  if (turn.occupied >= lane) return;
  const MutexLock lock(mutex_);
  turn.ticket.lane = lane;
  if (!has_room(lane) || !state_of(lane).ready.empty()) throw posix::Postponed();
  vacate(turn);
  occupy(turn, lane);
  if (runnable_lane()) summoner_->summon();
}

// Returns false if there is no room.
bool Dispatcher::copy(ByteView request, Queue& into) {
  const size_t cost = request.size() + kOverhead;
  const size_t extra = request.size() <= kSmallRequest ? max_parked_bytes_ / 4 : 0;
  const size_t parked = parked_bytes_ += cost;
  try {
    if (parked <= max_parked_bytes_ + extra) into.push_back({.bytes = to_bytes(request)});
  } catch (const std::bad_alloc&) {
    into.clear();
  }
  if (into.empty()) parked_bytes_ -= cost;
  if (parked_bytes_ > kBurstBytes) had_burst_ = true;
  return !into.empty();
}

void Dispatcher::discard(Queue& queue) {
  for (const Parked& parked : queue) parked_bytes_ -= parked.bytes.size() + kOverhead;
  queue.clear();
  if (had_burst_ && parked_bytes_ < kMiB && had_burst_.exchange(false)) ::malloc_trim(0);
}

void Dispatcher::answer_all(Queue& queue, int code) {
  for (const Parked& parked : queue) server_.answer(parked.ticket.unique, code);
  discard(queue);
}

void Dispatcher::note_interrupt(uint64_t unique, uint64_t interrupt_unique) try {
  const MutexLock lock(mutex_);
  interrupts_[unique] = interrupt_unique;
} catch (const std::bad_alloc&) {
  server_.answer(interrupt_unique, EAGAIN);
}

bool Dispatcher::check_interrupts() try {
  std::map<uint64_t, uint64_t> interrupts;
  {
    const MutexLock lock(mutex_);
    interrupts = interrupts_;
  }
  const std::map<uint64_t, uint32_t> callers = callers_of(interrupts);
  std::set<uint64_t> dying;
  for (const auto& [unique, interrupt_unique] : interrupts) {
    if (const auto found = callers.find(unique); found != callers.end()) {
      if (server_.is_dying(found->second)) dying.insert(unique);
    } else if (const std::optional<uint32_t> caller = server_.caller_of_kept(unique)) {
      if (server_.is_dying(*caller)) server_.interrupt_kept(unique);
    } else {
      {
        const MutexLock lock(mutex_);
        interrupts_.erase(unique);
      }
      // It is answered, or a thread has only just read it. In that case the kernel asks again.
      server_.answer(interrupt_unique, EAGAIN);
    }
  }
  end_requests(dying);
  const MutexLock lock(mutex_);
  return !interrupts_.empty();
} catch (const std::bad_alloc&) {
  return true;
}

// By unique, for those of the interrupted requests that are running or parked.
std::map<uint64_t, uint32_t> Dispatcher::callers_of(
    const std::map<uint64_t, uint64_t>& interrupts) {
  const MutexLock lock(mutex_);
  std::map<uint64_t, uint32_t> callers;
  const auto note = [&](const Ticket& ticket) {
    if (interrupts.contains(ticket.unique)) callers[ticket.unique] = ticket.caller;
  };
  for (const Turn* turn : turns_) note(turn->ticket);
  for (const Parked& parked : blocked_) note(parked.ticket);
  for (const LaneState& lane : lanes_) {
    for (const Parked& parked : lane.ready) note(parked.ticket);
  }
  return callers;
}

void Dispatcher::end_requests(const std::set<uint64_t>& uniques) {
  Queue ended;
  const auto end_parked = [&](Queue& queue) {
    for (auto next = queue.begin(); next != queue.end();) {
      const auto request = next++;
      if (!uniques.contains(request->ticket.unique)) continue;
      // One that has something to take back must run once more, and goes first.
      request->ticket.killed = true;
      Queue& to = request->ticket.progress.has_reserved() ? queue : ended;
      to.splice(to.begin(), queue, request);
    }
  };
  {
    const MutexLock lock(mutex_);
    for (Turn* turn : turns_) {
      if (uniques.contains(turn->ticket.unique)) turn->killed = true;
    }
    end_parked(blocked_);
    for (LaneState& lane : lanes_) end_parked(lane.ready);
  }
  answer_all(ended, EINTR);
}

Dispatcher::LaneState& Dispatcher::state_of(Lane lane) { return lanes_[static_cast<size_t>(lane)]; }

bool Dispatcher::has_room(Lane lane) {
  return lane == Lane::kInstant || closing_ ||
         state_of(lane).threads < kLaneThreads[static_cast<size_t>(lane)];
}

void Dispatcher::occupy(Turn& turn, Lane lane) {
  ++state_of(lane).threads;
  turn.occupied = lane;
}

void Dispatcher::vacate(Turn& turn) {
  if (turn.occupied) --state_of(*turn.occupied).threads;
  turn.occupied.reset();
}

void Dispatcher::enqueue(Queue& from, Queue::iterator request) {
  request->ticket.until = nullptr;
  Queue& ready = state_of(request->ticket.lane).ready;
  ready.splice(request->ticket.killed ? ready.begin() : ready.end(), from, request);
}

std::optional<Lane> Dispatcher::runnable_lane() {
  for (size_t i = 0; i < lanes_.size(); ++i) {
    const auto lane = static_cast<Lane>(i);
    if (!lanes_[i].ready.empty() && has_room(lane)) return lane;
  }
  return std::nullopt;
}

}  // namespace fosterfs
