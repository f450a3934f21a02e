import { pidSpace } from '../../control/fleet/pids.js';
import type { Report } from '../../control/fleet/report.js';

/** Whether an instance's process exists, or undefined if that can't be seen from here. */
export function processExists(instance: Pick<Report, 'pid' | 'pidSpace'>): boolean | undefined {
  if (instance.pidSpace === undefined || instance.pidSpace !== pidSpace()) return undefined;
  try {
    return process.kill(instance.pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code !== 'ESRCH';
  }
}
