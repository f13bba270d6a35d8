src_tests = executable(
  'src_tests',
  files(
    'base_test.cc',
    'faulty_file.cc',
    'device_shortage_test.cc',
    'file_device_test.cc',
    'file_store_test.cc',
    'lock_order_test.cc',
    'memory_members_test.cc',
    'page_test.cc',
    'scheduler_test.cc',
    'features_test.cc',
    'superblock_test.cc',
  ),
  dependencies: [support_dep, dependency('fuse3', include_type: 'system')],
)
test('src', src_tests, suite: 'unit')
