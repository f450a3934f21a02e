import { expect, test } from 'vitest';
import { readClientOpts } from '../../src/cli/utilities/client-opts.js';
import { scriptedNsqd } from '../client/scripted-nsqd.js';
import { runCli, tempFolder } from '../support/processes.js';

test.each([
  ['tail', 1, /--topic is required/],
  ['tail --topic=a/b', 1, /"a\/b", which is not a name that NSQ takes/],
  ['tail --topic=t --lookupd-http-address=ADDRESS', 1, /not both/],
  ['pub --topic=t extra', 2, /"extra" is not a flag/],
  ['to-file --topic=t --output-dir=FOLDER --gzip --filename-format=x', 1, /needs <REV>/],
  ['to-file --topic-pattern=t', 1, /needs --lookupd-http-address/],
  ['relay --topic=t', 1, /--destination-nsqd-tcp-address is required/],
  ['to-http --topic=t --get=http://ADDRESS/', 1, /one %s in its path or query/],
  ['to-http --topic=t --post=http://ADDRESS/ --header=key=value', 1, /"Name: value"/],
])('%s exits %i with the fix, and connects to nothing', async (line, code, message) => {
  const nsqd = await scriptedNsqd();
  const [name, ...flags] = line
    .split(' ')
    .map((word) => word.replace('ADDRESS', nsqd.address).replace('FOLDER', tempFolder));
  const result = await runCli([name, `--nsqd-tcp-address=${nsqd.address}`, ...flags]);
  expect(result).toEqual({ code, stdout: '', stderr: expect.stringMatching(message) });
  expect(nsqd.sockets).toEqual([]);
});

test.each([
  [['snapy'], /Did you mean "snappy"/],
  [['snappy', 'deflate'], /not both/],
  [['msg_timeout,30'], /msg_timeout cannot be used: write a duration/],
  [['auth_secret=hunter2'], /^Write --consumer-opt as auth_secret,value, with a comma\.$/],
])('the options %j are refused', (entries, message) => {
  expect(() => readClientOpts('--consumer-opt', entries, () => {})).toThrow(message);
});

test('an option without effect is a warning', () => {
  const warnings = [];
  readClientOpts('--consumer-opt', ['max-attempts,5', 'tls_insecure_skip_verify'], (text) =>
    warnings.push(text),
  );
  expect(warnings).toEqual([
    expect.stringContaining('max_attempts has no effect'),
    expect.stringContaining('TLS is off'),
  ]);
});
