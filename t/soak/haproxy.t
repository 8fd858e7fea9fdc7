# HAProxy serves the same bytes with a leak in its master and its worker, and both are reclaimed.
use v5.36;
use Digest::MD5 'md5_hex';
use HTTP::Tiny;
use Leaking;
use Rtgc;
use Test::More;

my $page = join ',', 1 .. 2000;
my $digest = md5_hex($page);

same_beside_leak('HAProxy', qr/$digest \/7 no errors/, 2, sub ($label, @prefix) {
    my $port = free_port();
    my $server = start({}, @ordinary, @prefix, qw(/usr/sbin/haproxy -W -db -f), spew("$scratch/$label.cfg", <<"CONFIG"));
global
    maxconn 200
defaults
    mode http
    timeout connect 60s
    timeout client 60s
    timeout server 60s
frontend outer
    bind 127.0.0.1:$port
    stick-table type string size 10k store http_req_cnt
    http-request track-sc0 path
    http-request set-var(txn.page) path,regsub(page,)
    http-response set-header x-path %[var(txn.page)]
    default_backend pool
backend pool
    balance roundrobin
    compression algo gzip
    server first unix\@$scratch/$label.socket
    server second unix\@$scratch/$label.socket
frontend inner
    bind unix\@$scratch/$label.socket
    http-request return content-type text/plain string $page
CONFIG
    connect_to($port);
    my $client = HTTP::Tiny->new(keep_alive => 0, map { $_ => undef } qw(proxy http_proxy https_proxy));
    return (sub {
        my $load = start({}, qw(wrk -t1 -c20 -d1s --timeout 60s -H), 'Accept-Encoding: gzip', "http://127.0.0.1:$port/");
        my $reply = $client->get("http://127.0.0.1:$port/page7");
        my $report = finish($load)->{out};
        join ' ', md5_hex($reply->{content}), $reply->{headers}{'x-path'} // 'no header',
            $report =~ /[1-9]\d* requests in/ && $report !~ /errors|Non-2xx/ ? 'no errors' : $report;
    }, sub {
        # Not its graceful stop, in which version 2.6 may crash with no library preloaded.
        kill TERM => $server->{pid};
        my $result = finish($server);
        join "\n", $result->{status}, grep { /rtgc:|ALERT/ && !/Terminated/ } split /\n/, $result->{err};
    });
});

done_testing;
