# Starts a memcached of four threads, fills it and reads it back over four connections.
use strict;
use warnings;
use IO::Socket::UNIX;

my ($path, $keys) = ('out/socket', 8000);
my $server = fork // die "fork: $!";
exec '/usr/bin/memcached', '-u', 'root', '-t', 4, '-s', $path or die "exec: $!" unless $server;
my @clients;
for (my $tries = 0; @clients < 4; $tries++) {
    kill('KILL', $server), die "memcached does not answer\n" if $tries > 3000;
    push @clients, IO::Socket::UNIX->new(Peer => $path) // do { select undef, undef, undef, 0.02; () };
}
my $value = 'v' x 1500;
for my $batch (0 .. $keys / 20 - 1) {
    my $client = $clients[$batch % 4];
    print $client map({ "set k$_ 0 0 1500 noreply\r\n$value\r\n" } 20 * $batch .. 20 * $batch + 19),
        "version\r\n";
    <$client>;
}
srand 1;
for my $batch (1 .. 400) {
    my $client = $clients[$batch % 4];
    print $client 'get ', join(' ', map { 'k' . int($keys * rand()**2) } 1 .. 20), "\r\n";
    1 while (<$client> // die "memcached hung up\n") ne "END\r\n";
}
kill 'KILL', $server;
waitpid $server, 0;
