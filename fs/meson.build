subdir('engine')

fs_deps = [engine_dep]
fs_sources = []
subdir('members')
subdir('history')
subdir('volume')
subdir('offline')
subdir('posix')
subdir('txn')
subdir('check')
subdir('scrub')
subdir('host')
subdir('control')
subdir('fuse')

fs_lib = library('fosterfs_fs', fs_sources, dependencies: fs_deps)
fs_dep = declare_dependency(link_with: fs_lib, dependencies: fs_deps)
