archive_sources += files(
  'block_reader.cc',
  'chain.cc',
  'damage_notes.cc',
  'index_cursor.cc',
  'merged_cursor.cc',
  'part.cc',
  'part_check.cc',
  'run_cursor.cc',
  'scan.cc',
  'survey.cc',
  'tiling.cc',
  'timeline.cc',
)
