txn_tests = executable(
  'txn_tests',
  files('install_test.cc', 'isolation_test.cc'),
  dependencies: posix_support_dep,
)
test('txn', txn_tests, suite: 'unit', timeout: 600)
