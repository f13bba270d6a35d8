support_lib = static_library(
  'fosterfs_test_support',
  files(
    'manual_runtime.cc',
    'memory_device.cc',
    'memory_member.cc',
    'memory_store.cc',
    'temp_dir.cc',
  ),
  dependencies: src_dep,
)
support_dep = declare_dependency(link_with: support_lib, dependencies: [src_dep, gtest_dep])

volume_support_lib = static_library('fosterfs_test_volume', 'test_volume.cc', dependencies: fs_dep)
volume_support_dep = declare_dependency(link_with: volume_support_lib, dependencies: [support_dep, fs_dep])
