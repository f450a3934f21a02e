import { VERSION } from '../../version.js';

/** The release of NSQ that the daemons speak as. Clients and nsqadmin compare it. */
export const NSQ_VERSION = '1.3.0';

/** What `--version` prints, and the first line of a log and of nsqd's text stats. */
export function versionLine(name: string): string {
  return `${name} v${NSQ_VERSION} (built w/queuereader ${VERSION}, node ${process.versions.node})`;
}
