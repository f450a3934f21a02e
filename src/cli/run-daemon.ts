import type { z } from 'zod';
import { messageOf } from '../errors.js';
import { flag, flagsOf } from '../formats/flags.js';
import { Logger, type LogOptions } from '../server/daemon/log.js';
import { versionLine } from '../server/daemon/version.js';
import { readConfigFile } from './config-file.js';
import { runWithFlags } from './go-command.js';
import { nextStopSignal } from './stop-signal.js';

const CLOSE_TIMEOUT_MS = 60_000;

export interface DaemonCommand<Schema extends z.ZodObject> {
  name: string;
  /** What help says above the flags. */
  summary: string;
  /** It includes `daemonFlags(name)`, and every field has a default. */
  schema: Schema;
  start(options: z.input<Schema>): Promise<{ close(): Promise<void> }>;
}

/**
 * Starts a daemon from its flags and its `--config` file, and closes it on SIGINT or SIGTERM. Resolves to
 * 0 after a clean stop, 1 if it could not start or stop, and 2 for a badly written flag.
 */
export function runDaemon<Schema extends z.ZodObject>(
  daemon: DaemonCommand<Schema>,
  args: string[],
): Promise<number> {
  const { name, summary } = daemon;
  const schema = daemon.schema.extend({ config: flag.text('A TOML file of options. Flags win over it') });
  return runWithFlags(
    { name, summary, schema, version: versionLine(name) },
    args,
    async (defaults, given) => {
      const { config, ...fromFlags } = given;
      let log = new Logger(defaults as unknown as LogOptions);
      const stopped = nextStopSignal();
      // Whatever collects the log may go away, and that is no reason to stop serving.
      process.stderr.on('error', () => {});
      try {
        const file = config ? await readConfigFile(config as string, flagsOf(daemon.schema)) : undefined;
        const options = { ...file?.given, ...fromFlags };
        log = new Logger({ ...defaults, ...options } as unknown as LogOptions);
        for (const warning of file?.warnings ?? []) log.warn(warning);
        const running = await daemon.start(options as z.input<Schema>);
        log.info(`${await stopped}: stopping`);
        setTimeout(() => {
          log.fatal(`still not stopped after ${CLOSE_TIMEOUT_MS / 1000}s, so exiting`);
          process.exit(1);
        }, CLOSE_TIMEOUT_MS).unref();
        await running.close();
        return 0;
      } catch (error) {
        log.fatal(messageOf(error));
        // What failed halfway may have left a socket or a timer open.
        setTimeout(() => process.exit(1), 1000).unref();
        return 1;
      }
    },
  );
}
