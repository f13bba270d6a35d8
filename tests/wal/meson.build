test_log_lib = static_library('fosterfs_test_log', 'test_log.cc', dependencies: wal_dep)
test_log_dep = declare_dependency(link_with: test_log_lib, dependencies: [wal_dep, support_dep])

wal_tests = executable('wal_tests', files('checkpoint_test.cc', 'log_test.cc', 'shortage_test.cc'), dependencies: test_log_dep)
test('wal', wal_tests, suite: 'unit')
