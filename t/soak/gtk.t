# A GTK program, whose font library hides pointers, draws the same pixels beside a leak, which is reclaimed.
use v5.36;
use Leaking;
use Rtgc;
use Test::More;

# The display is one of its own that needs a key, and the program talks to no other service of the desktop's.
delete $ENV{WAYLAND_DISPLAY};
%ENV = (%ENV, NO_AT_BRIDGE => 1, GSETTINGS_BACKEND => 'memory', DBUS_SESSION_BUS_ADDRESS => 'disabled:');
same_rounds_beside_leak('GTK', [qw(xvfb-run --auto-servernum)], '/usr/bin/python3', "$root/t/fixtures/rounds/window.py");

done_testing;
