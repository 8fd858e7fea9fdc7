# The release's tests of arrays, and the examples of arrays and arenas, pass on today's library.
use v5.36;
use Release;

released_tests_pass('arrays');
