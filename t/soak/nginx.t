# nginx serves the same bytes under RTGC_STRESS, through a load and a reload, as without the library.
use v5.36;
use Digest::MD5 'md5_hex';
use HTTP::Tiny;
use Rtgc;
use Test::More;
use Time::HiRes 'sleep';

chmod 0777, $scratch;
mkdir "$scratch/site";
spew("$scratch/site/page$_.txt", join '', map { "line $_\n" } 1 .. 10**$_) for 0 .. 5;

sub serve($name, $start) {
    my ($port, $inner) = (free_port(), free_port());
    my $temporary = join ' ', map { "${_}_temp_path $scratch/$_;" } qw(client_body proxy fastcgi uwsgi scgi);
    my $server = $start->(qw(/usr/sbin/nginx -e stderr -p), $scratch, '-c', spew("$scratch/nginx.conf", <<"END"));
daemon off; worker_processes 2; pid $scratch/nginx.pid; error_log stderr error;
events { worker_connections 256; }
http {
    access_log off; $temporary
    server { listen 127.0.0.1:$inner; root $scratch/site; }
    server {
        listen 127.0.0.1:$port; root $scratch/site;
        location /proxy/ { proxy_pass http://127.0.0.1:$inner/; }
    }
}
END
    connect_to($port);
    my $client = HTTP::Tiny->new(keep_alive => 0, map { $_ => undef } qw(proxy http_proxy https_proxy));
    my $fetch = sub {
        map { md5_hex($client->get("http://127.0.0.1:$port/$_.txt")->{content}) } map { ("page$_", "proxy/page$_") } 0 .. 5;
    };
    my @pages;
    for my $path (qw(page3.txt proxy/page4.txt)) {
        my $load = start({}, qw(wrk -t1 -c20 -d4s --timeout 20s), "http://127.0.0.1:$port/$path");
        sleep 1;
        push @pages, $fetch->();
        my $report = finish($load)->{out};
        ok $report =~ /[1-9]\d* requests in/ && $report !~ /errors|Non-2xx/, "$name: a load on $path has no errors"
            or diag $report;
        kill HUP => $server->{pid};
        sleep 1;
    }
    push @pages, $fetch->();
    kill QUIT => $server->{pid};
    my $result = finish($server);
    is "$result->{status} $result->{err}", '0 ', "$name: nginx ends normally with an empty error log";
    return { %$result, pages => \@pages };
}

my $plain = serve('plain', sub (@command) { start({}, @command) });
my $stressed = serve('stressed', sub (@command) { start_under({ RTGC_STRESS => 1 }, @command) });
is $plain->{pages}[0], md5_hex("line 1\n"), 'the pages are the files';
is_deeply $stressed->{pages}, $plain->{pages}, 'every page is the same';
collected($stressed, 'nginx');
cmp_ok scalar(grep { $_->{cycles} >= 2 } @{ $stressed->{all_stats} }), '>=', 7, 'the master and all its workers collected';

done_testing;
