import { expect, test } from 'vitest';
import { launchCli, runCli } from '../support/processes.js';
import { ANY_PORT, ask, dial, startLookupd, tempFile, wire } from './support.js';

const PORTS = [`--tcp-address=${ANY_PORT}`, `--http-address=${ANY_PORT}`];

test('a flag wins over the config file, logs read as in NSQ, and a signal stops it with clients connected', async () => {
  const config = tempFile('log_prefix = "file "\nbroadcast_address = "file"\nnonsense = 1');
  const daemon = launchCli(['nsqlookupd', ...PORTS, '-config', config, '-log-prefix', 'flag ', '-verbose']);
  const [, tcp] = await daemon.waitFor(
    /^flag \d{4}\/\d\d\/\d\d \d\d:\d\d:\d\d\.\d{6} INFO: TCP: listening on (\S+)$/m,
  );
  const [, http] = await daemon.waitFor(/HTTP: listening on (\S+)\n/);
  expect((await ask(http, 'GET /ping', { headers: { host: 'file' } })).body).toBe('OK');
  expect(await wire(dial(tcp)).ask('  V1PING\n')).toBe('OK');
  expect(await daemon.stop('SIGINT')).toBe(0);
  expect(daemon.stderr.match(/WARNING: .*/g)).toEqual([
    expect.stringContaining('"nonsense" is not known'),
    expect.stringContaining('--verbose has no effect'),
  ]);
});

test.each([
  ['-version', 0, /^nsqlookupd v1\.3\.0 \(built w\//],
  ['-h', 0, /--tombstone-lifetime <duration>\n.*default "45s"/],
  ['--tombstone', 2, /flag provided but not defined: -tombstone/],
  ['--tcp-address=4160', 1, /--tcp-address is "4160", which is not an address/],
  ['--config=missing.toml', 1, /FATAL: cannot read the config file missing.toml/],
])('%s exits with %i', async (flag, code, output) => {
  const result = await runCli(['nsqlookupd', ...PORTS, flag]);
  expect([result.code, result.stdout + result.stderr]).toEqual([code, expect.stringMatching(output)]);
});

test('a port in use is named with its flag', async () => {
  const { tcpAddress } = await startLookupd();
  const { code, stderr } = await runCli(['nsqlookupd', ...PORTS, `--tcp-address=${tcpAddress}`]);
  expect([code, stderr]).toEqual([1, expect.stringMatching(/already in use.*--tcp-address/)]);
});
