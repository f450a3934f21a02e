import { describe, expect, test } from 'vitest';
import { readConfigFile } from '../../src/cli/config-file.js';
import { parseFlags } from '../../src/cli/go-flags.js';
import { flagsOf } from '../../src/formats/flags.js';
import { nsqdOptionsSchema } from '../../src/server/nsqd/options.js';
import { tempFile } from './support.js';

const flags = flagsOf(nsqdOptionsSchema);
const parse = (line) => parseFlags(flags, line.split(' '));
const read = (content) => readConfigFile(tempFile(content), flags);

describe("flags in Go's syntax", () => {
  test.each([
    ['-max-rdy-count 7', { maxRdyCount: 7 }],
    ['--max-rdy-count=7 -max-rdy-count=8', { maxRdyCount: 8 }],
    [
      '-max-msg-size 0x10 -max-body-size 1_000 -node-id 010',
      { maxMsgSize: 16, maxBodySize: 1000, nodeId: 8 },
    ],
    ['-snappy=F --deflate', { snappy: false, deflate: true }],
    ['--msg-timeout 1h30m', { msgTimeout: '1h30m' }],
    ['--log-level=WARN', { logLevel: 'warn' }],
    ['--log-prefix -x --statsd-prefix=a=b', { logPrefix: '-x', statsdPrefix: 'a=b' }],
    ['--http-address=', { httpAddress: '' }],
    ['-lookupd-tcp-address a:1 -lookupd-tcp-address b:2', { lookupdTcpAddress: ['a:1', 'b:2'] }],
    ['-e2e-processing-latency-percentile 0.5,0.99', { e2eProcessingLatencyPercentile: [0.5, 0.99] }],
    ['-tls-required -verbose', { tlsRequired: 'true', verbose: true }],
    ['-tls-required=1', { tlsRequired: 'true' }],
    ['-tls-required=tcp-https', { tlsRequired: 'tcp-https' }],
    ['-worker-id 5 -snappy', { workerId: '5', snappy: true }],
    ['-worker-id -snappy', { workerId: 'true', snappy: true }],
  ])('%s', (line, given) => {
    expect(parse(line)).toEqual({ given, rest: [] });
    expect(nsqdOptionsSchema.safeParse(given).success).toBe(true);
  });

  test('parsing ends at the first word that is no flag, and at --', () => {
    expect(parse('--snappy false --deflate')).toEqual({
      given: { snappy: true },
      rest: ['false', '--deflate'],
    });
    expect(parse('-- --snappy')).toEqual({ given: {}, rest: ['--snappy'] });
  });

  test.each([
    ['--max-rdy-cont=1', 'not defined: -max-rdy-cont. Did you mean --max-rdy-count?'],
    ['--max-rdy-count', 'needs an argument'],
    ['--max-rdy-count=1.5', 'a whole number'],
    ['--max-rdy-count=1e3', 'a whole number'],
    ['--msg-timeout=60', 'a duration with its unit'],
    ['--snappy=yes', 'true or false'],
    ['--log-level=loud', 'debug, info, warn, error, fatal'],
    ['---snappy', 'bad flag syntax'],
  ])('%s is refused', (line, message) => {
    expect(() => parse(line)).toThrow(message);
  });

  test('checked options can be checked again', () => {
    const settings = nsqdOptionsSchema.parse({ tlsRequired: true, e2eProcessingLatencyPercentile: [0.5, 1] });
    expect(settings).toMatchObject({ msgTimeout: 60_000, e2eProcessingLatencyPercentile: [1, 0.5] });
    expect(nsqdOptionsSchema.parse(settings)).toEqual(settings);
  });
});

describe('the config file', () => {
  const toml = `# Zürich\nid = 7\nlog_prefix = "é "\nmsg_timeout = "2s"\nnsqlookupd_tcp_addresses = [\n  "a:1",\n]\n`;
  const windows = `\ufeff${toml.replaceAll('\n', '\r\n')}`;

  test.each([
    ['UTF-8', toml],
    ['UTF-8 with a mark and CRLF', windows],
    ['UTF-16 LE', Buffer.from(windows, 'utf16le')],
    ['UTF-16 BE', Buffer.from(windows, 'utf16le').swap16()],
  ])('is read as %s', async (_, content) => {
    expect(await read(content)).toEqual({
      given: { nodeId: 7, logPrefix: 'é ', msgTimeout: '2s', lookupdTcpAddress: ['a:1'] },
      warnings: [],
    });
  });

  test('takes milliseconds, comma-separated lists and quoted numbers', async () => {
    const { given } = await read(
      'msg_timeout = 1500\nauth_http_addresses = "a:1, b:2"\nmax_rdy_count = "9"\ntls_required = true\ne2e_processing_latency_percentiles = [1.0, 0.5]',
    );
    expect(given).toEqual({
      msgTimeout: 1500,
      authHttpAddress: ['a:1', 'b:2'],
      maxRdyCount: 9,
      tlsRequired: 'true',
      e2eProcessingLatencyPercentile: [1, 0.5],
    });
  });

  test('warns of a key that it does not know, and names the right one', async () => {
    const { warnings } = await read('lookupd_tcp_address = "a:1"');
    expect(warnings).toEqual([expect.stringContaining('Did you mean "nsqlookupd_tcp_addresses"?')]);
  });

  test.each([
    [Buffer.from(toml, 'latin1'), 'Save it as UTF-8'],
    [Buffer.from('id = 7', 'utf16le'), 'Save it as UTF-8'],
    ['data_path = "C:\\queue"', 'single quotes'],
    ['data_path = "C:\\nsq\\temp"', 'single quotes'],
    ['log_level = “info”', 'straight quotes'],
    ['\nmsg_timeout = 60s', /line 2.*in quotes/],
    ['id =\u00a07', 'no-break space'],
    ['```toml\nid = 7\n```', 'Markdown fence'],
    ['id = 5000', 'id is 5000, which is out of range. Write 0 to 1023.'],
    ['snappy = [true]', 'not a single value'],
  ])('names the fix for a mistake: %#', async (content, message) => {
    await expect(read(content)).rejects.toThrow(message);
  });
});
