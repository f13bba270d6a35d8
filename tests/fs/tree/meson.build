tree_tests = executable('tree_tests', 'tree_test.cc', dependencies: [engine_dep, test_log_dep])
test('tree', tree_tests, suite: 'unit', timeout: 300)
