// Each call runs as an AsyncCall, and shares the ownership of all that it touches, since it may
// outlive its caller.
#include "src/io/timed_store.h"

#include <utility>

#include "src/base/error.h"
#include "src/base/sync.h"
#include "src/io/async_call.h"

namespace fosterfs {
namespace {

class Timer {
 public:
  Timer(std::shared_ptr<FileStore> store, Duration timeout)
      : store_(std::move(store)), timeout_(timeout) {}

  const std::shared_ptr<FileStore>& store() const { return store_; }

  void run(std::function<void()> call) {
    if (is_hung() || !finishes(std::move(call))) {
      fail(ETIMEDOUT, "{} did not answer within {:g} s", store_->path(),
           std::chrono::duration<double>(timeout_).count());
    }
  }

  template <typename Call>
  auto get(Call call) {
    const auto result = std::make_shared<decltype(call())>();
    // A result that comes too late is destroyed with the call, and needs its store until then.
    run([store = store_, result, call = std::move(call)] { *result = call(); });
    return std::move(*result);
  }

  // Closing a file can hang too.
  void destroy(std::shared_ptr<const void> file) {
    std::function<void()> call = [store = store_, file = std::move(file)]() mutable {
      file.reset();
    };
    if (is_hung()) {
      const AsyncCall unattended(std::move(call));
    } else {
      finishes(std::move(call));
    }
  }

 private:
  bool is_hung() {
    const MutexLock lock(mutex_);
    std::erase_if(hung_, [](const AsyncCall& async_call) { return async_call.done(); });
    return !hung_.empty();
  }

  bool finishes(std::function<void()> call) {
    const AsyncCall async_call(std::move(call));
    if (async_call.await(Deadline(timeout_))) return true;
    const MutexLock lock(mutex_);
    hung_.push_back(async_call);
    return false;
  }

  const std::shared_ptr<FileStore> store_;
  const Duration timeout_;
  Mutex mutex_{LockRank::kHungCalls};
  std::vector<AsyncCall> hung_ FOSTERFS_GUARDED_BY(mutex_);
};

class TimedFile final : public StoredFile {
 public:
  TimedFile(std::shared_ptr<Timer> timer, std::shared_ptr<const StoredFile> file)
      : timer_(std::move(timer)), file_(std::move(file)) {}
  ~TimedFile() override { timer_->destroy(std::move(file_)); }
  TimedFile(const TimedFile&) = delete;
  TimedFile& operator=(const TimedFile&) = delete;

  uint64_t size() const override { return file_->size(); }

  void read(uint64_t offset, MutableBytes into) const override {
    const auto* cached = dynamic_cast<const CachedFile*>(file_.get());
    if (cached != nullptr && cached->read_cached(offset, into)) return;
    const Bytes landed = timer_->get([timer = timer_, file = file_, offset, size = into.size()] {
      Bytes bytes(size);
      file->read(offset, bytes);
      return bytes;
    });
    copy_bytes(landed, into);
  }

 private:
  const std::shared_ptr<Timer> timer_;
  std::shared_ptr<const StoredFile> file_;
};

class TimedDraft final : public FileDraft {
 public:
  TimedDraft(std::shared_ptr<Timer> timer, std::shared_ptr<FileDraft> draft)
      : timer_(std::move(timer)), draft_(std::move(draft)) {}
  ~TimedDraft() override { timer_->destroy(std::move(draft_)); }
  TimedDraft(const TimedDraft&) = delete;
  TimedDraft& operator=(const TimedDraft&) = delete;

  void append(ByteView bytes) override {
    use([timer = timer_, draft = draft_, copy = to_bytes(bytes)] { draft->append(copy); });
  }

 private:
  void flush_content() override {}
  void set_name(const std::string& name) override {
    use([timer = timer_, draft = draft_, name] { draft->publish(name); });
  }
  void flush_name() override {}

  // After a call that was refused the draft has a gap, though it does not know that.
  void use(std::function<void()> call) {
    if (std::exchange(failed_, true)) {
      fail(EIO, "a new file in {} has already failed", timer_->store()->path());
    }
    timer_->run(std::move(call));
    failed_ = false;
  }

  const std::shared_ptr<Timer> timer_;
  std::shared_ptr<FileDraft> draft_;
  bool failed_ = false;
};

class TimedStore final : public FileStore {
 public:
  TimedStore(const std::shared_ptr<FileStore>& store, Duration timeout)
      : store_(store), timer_(std::make_shared<Timer>(store, timeout)) {}

  const std::string& path() const override { return store_->path(); }

  std::vector<std::string> list() override {
    return timer_->get([store = store_] { return store->list(); });
  }

  std::unique_ptr<StoredFile> open(const std::string& name) override {
    return std::make_unique<TimedFile>(
        timer_, timer_->get([store = store_, name] { return store->open(name); }));
  }

  std::unique_ptr<FileDraft> create() override {
    return std::make_unique<TimedDraft>(timer_,
                                        timer_->get([store = store_] { return store->create(); }));
  }

  std::vector<FileStatus> examine() override {
    return timer_->get([store = store_] { return store->examine(); });
  }

  Bytes read_uncached(const std::string& name, size_t limit) override {
    return timer_->get([store = store_, name, limit] { return store->read_uncached(name, limit); });
  }

  void keep_reserve() override { store_->keep_reserve(); }
  uint64_t reserve() const override { return store_->reserve(); }

  uint64_t available() override {
    return timer_->get([store = store_] { return store->available(); });
  }

  std::unique_ptr<FilePin> pin(const std::vector<std::string>& names) override {
    return timer_->get([store = store_, names] { return store->pin(names); });
  }

  void remove(const std::string& name) override {
    timer_->run([store = store_, name] { store->remove(name); });
  }

  void recover() override {
    timer_->run([store = store_] { store->recover(); });
  }

 private:
  const std::shared_ptr<FileStore> store_;
  const std::shared_ptr<Timer> timer_;
};

}  // namespace

std::shared_ptr<FileStore> with_timeout(const std::shared_ptr<FileStore>& store, Duration timeout) {
  return std::make_shared<TimedStore>(store, timeout);
}

}  // namespace fosterfs
