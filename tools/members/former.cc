#include "tools/members/former.h"

#include <map>

#include "fs/host/signature.h"
#include "src/base/error.h"
#include "src/base/sync.h"
#include "src/io/file_device.h"
#include "tools/members/identity.h"
#include "tools/members/relocation.h"

namespace fosterfs {
namespace {

// Thread-safe.
class FormerSearch {
 public:
  FormerSearch(const MemberRequest& request, const FoundLog& log)
      : request_(request), log_(log), in_copy_(is_in_copy(request, log)) {}

  // Empty if it is nowhere.
  std::string find(const Member& former) {
    std::vector<std::string> paths = relocated_paths(log_.superblock, log_.path, former);
    if (log_.named && log_.named->generation == former.generation) {
      paths.insert(paths.begin(), request_.member);
    }
    // The path that a copy has inherited is that of the original's device.
    const bool is_inherited =
        in_copy_ && log_.superblock.former_data && log_.superblock.former_data->path == former.path;
    if (!is_inherited) paths.push_back(former.path);
    for (const std::string& path : paths) {
      if (holds(path, former)) return path;
    }
    return is_inherited ? "" : find_renamed(former, paths);
  }

 private:
  // It has a later generation if it has since been made its own replacement.
  bool holds(const std::string& path, const Member& former) const try {
    const Superblock found = peek_superblock(path, request_.io_timeout);
    return found.volume == log_.superblock.volume && found.role == Role::kData &&
           (found.generation == former.generation ||
            (found.generation > former.generation && path == former.path));
  } catch (const Error& error) {
    if (!means_data_is_lost(error.code()) || error.code() == ETIMEDOUT) throw;
    return false;
  }

  // A failed device is asked for at every lost page, so all devices are searched only once.
  std::string find_renamed(const Member& former, const std::vector<std::string>& tried) {
    {
      const MutexLock lock(mutex_);
      if (const auto known = renamed_.find(former.generation); known != renamed_.end()) {
        return known->second;
      }
    }
    const Wanted wanted{log_.superblock.volume, Role::kData, former.generation};
    std::string path = find_renamed_device(wanted, tried, request_.io_timeout).value_or("");
    const MutexLock lock(mutex_);
    renamed_[former.generation] = path;
    return path;
  }

  const MemberRequest request_;
  const FoundLog log_;
  const bool in_copy_;
  Mutex mutex_{LockRank::kFormerSearch};
  std::map<uint64_t, std::string> renamed_ FOSTERFS_GUARDED_BY(mutex_);  // by generation
};

}  // namespace

FormerOpener former_opener(const MemberRequest& request, const FoundLog& log, Duration lock_wait) {
  return [search = std::make_shared<FormerSearch>(request, log), timeout = request.io_timeout,
          lock_wait](const Member& former, bool writable) -> std::shared_ptr<Device> {
    const std::string path = search->find(former);
    if (path.empty()) return nullptr;
    return open_device(
        path,
        {.read_only = !writable, .io_timeout = timeout, .lock_wait = lock_wait, .lock = writable});
  };
}

}  // namespace fosterfs
