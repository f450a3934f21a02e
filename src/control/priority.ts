/** A reader's rank in a pool, highest first. */
export const PRIORITIES = ['high', 'normal', 'low'] as const;

export type Priority = (typeof PRIORITIES)[number];

/** What the readers below the highest busy priority keep between them. */
export const LOWER_SHARE = 0.1;

/** 0 is the highest. */
export function rankOf(priority: Priority = 'normal'): number {
  return PRIORITIES.indexOf(priority);
}
