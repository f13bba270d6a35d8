fs_deps = [src_dep]
fs_sources = files('store/batch.cc')
subdir('posix')
subdir('check')
subdir('host')
subdir('control')
subdir('fuse')

fs_lib = library('fosterfs_fs', fs_sources, dependencies: fs_deps)
fs_dep = declare_dependency(link_with: fs_lib, dependencies: fs_deps)
