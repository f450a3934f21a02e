import type { JobView } from '../../../dead-letters/views.js';
import { plural } from '../../format.js';

export const VERBS = {
  list: ['Reading', 'Found'],
  export: ['Exporting', 'Exported'],
  replay: ['Replaying', 'Replayed'],
  purge: ['Purging', 'Purged'],
} as const;

export function isUnfinished({ endedAt }: JobView): boolean {
  return endedAt === undefined;
}

/** As in "Replayed 12 letters". */
export function achievement({ action, matched }: JobView): string {
  return `${VERBS[action][1]} ${plural(matched, 'letter')}`;
}
