#include "fs/txn/committed_store.h"

#include "src/base/error.h"

namespace fosterfs::txn {

CommittedStore::CommittedStore(Store& below) : ForwardingStore(below) {
  try {
    for_each_transaction(below, [&](TxnId id, const std::optional<Header>& header) {
      ++unfinished_;
      if (!header) return;
      headers_.push_back(*header);
      if (header->installing) undone_.emplace(below, id, Overlay::Showing::kNone);
    });
  } catch (const Error&) {
    return;  // survey_hidden() tells why.
  }
}

bool CommittedStore::is_hidden(KeyView key) const {
  return std::ranges::any_of(
      headers_, [&](const Header& header) { return header.owns(posix::ParsedKey(key).inode); });
}

std::optional<Bytes> CommittedStore::get(KeyView key) {
  return is_hidden(key) ? std::nullopt : source().get(key);
}

void CommittedStore::scan(KeyView from, KeyView to, Visitor visit) {
  const Key end = header_key();
  source().scan(from, to.empty() ? end : std::min<KeyView>(to, end),
                [&](KeyView key, ByteView value) { return is_hidden(key) || visit(key, value); });
}

CommittedStore::Hidden CommittedStore::survey_hidden(FunctionRef<void(PageId)> visit) {
  const auto visit_all = [&](std::span<const DataRef> refs) {
    for (const DataRef& ref : refs) {
      if (ref.page) visit(ref.page);
    }
  };
  Hidden hidden;
  for_each_transaction(below(), [&](TxnId id, const std::optional<Header>& found) {
    ++hidden.transactions;
    const Header header = found.value_or(Header{});
    for_each_staged(below(), id, [&](KeyView key, const Staged& staged) {
      Patch patch = staged.patch();
      if (header.installing && staged.installed && patch.slots != 0) {
        posix::Extent installed = extent_from(below().get(key));
        patch.exchange(installed);
      }
      visit_all(patch.extent.refs);
      return true;
    });
    for (const InodeRange& range : header.made) {
      below().scan(posix::inode_key(range.first), posix::inode_key(range.end),
                   [&](KeyView key, ByteView value) {
                     if (posix::ParsedKey(key).kind == posix::Kind::kInode) ++hidden.inodes;
                     visit_all(posix::data_refs(key, value));
                     return true;
                   });
    }
  });
  return hidden;
}

}  // namespace fosterfs::txn
