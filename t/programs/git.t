# git builds the same history under RTGC_STRESS, and packs it with threads.
use v5.36;
use Rtgc;
use Test::More;

my $history = '';
for my $commit (1 .. 150) {
    $history .= "commit refs/heads/main\ncommitter Test <test\@example.invalid> $commit +0000\ndata 4\nnext\n";
    for my $file (map { ($commit * 7 + $_) % 40 } 1 .. 5) {
        my $text = join '', map { "line $_ of $file: " . ($_ % 50 == $commit % 50 ? $commit : $_ * $file) . "\n" } 1 .. 400;
        $history .= "M 644 inline folder" . $file % 4 . "/file$file\ndata " . length($text) . "\n$text\n";
    }
}
spew("$scratch/history", $history);

@ENV{qw(GIT_CONFIG_GLOBAL GIT_CONFIG_SYSTEM)} = ('/dev/null') x 2;
same_under_stress('git', qw(sh -ec), <<'END');
rm -rf repo
git init -q -b main repo
cd repo
git fast-import --quiet <../history
git reset -q --hard
git repack -adfq --threads=3
git fsck --strict
git log -p --stat | cksum
git blame folder1/file5 | cksum
git grep --threads=3 -c 'line 7' | cksum
git rev-parse HEAD
END

done_testing;
