# Checks that includes follow the order of folders, and that the engine knows nothing of FUSE.

BEGIN {
  # A file may include from its own folder, and from those before it.
  count = split("src/base src/io src/member src/page " \
                "wal " \
                "archive/format archive/read archive/write archive/fold archive " \
                "archive/mend archive/backup archive/stores " \
                "restore " \
                "fs/engine/store fs/engine/pool fs/engine/tree fs/engine/space fs/engine " \
                "fs/members fs/history fs/volume fs/offline " \
                "fs/posix fs/txn fs/check fs/scrub fs/host fs/control fs/fuse " \
                "tools/library tools/cli tools/members tools/commands tools/inspect " \
                "tools/mount tools/txn tools/programs tools " \
                "tests", folders, " ")
  for (i = 1; i <= count; i++) rank[folders[i]] = i
}

function folder_of(path) {
  if (path ~ /^tests\//) return "tests"
  sub(/\/[^\/]*$/, "", path)
  return path
}

function complain(message) {
  printf "%s:%d: %s\n", FILENAME, FNR, message
  failed = 1
}

/^[ \t]*#[ \t]*include/ {
  split($0, parts, /["<>]/)
  header = parts[2]
  from = folder_of(FILENAME)
  to = folder_of(header)
  if (!(from in rank)) {
    complain("the folder " from " has no place in the order of .ci/includes.awk")
  } else if (header ~ /\.\.\// || ($0 ~ /include[ \t]*"/ && !(to in rank))) {
    complain("name " header " by its path from the top of the project")
  } else if (to in rank && rank[to] > rank[from]) {
    complain(from "/ may not include " header)
  } else if (header ~ /^(fuse|fs\/fuse\/)/ && FILENAME !~ /^(fs\/fuse|tools|tests)\//) {
    complain("this part must know nothing of FUSE, so it may not include " header)
  }
}

END { exit failed }
