# The release's tests of arenas pass on today's library.
use v5.36;
use Release;

released_tests_pass('arena');
