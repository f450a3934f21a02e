import { PerformanceObserver } from 'node:perf_hooks';
import { getHeapStatistics } from 'node:v8';

const PAUSES_KEPT = 256;

/** V8's figures under Go's names. */
export interface MemoryStats {
  /** V8 doesn't count objects, so this is 0. */
  heap_objects: number;
  heap_idle_bytes: number;
  heap_in_use_bytes: number;
  heap_released_bytes: number;
  gc_pause_usec_100: number;
  gc_pause_usec_99: number;
  gc_pause_usec_95: number;
  next_gc_bytes: number;
  gc_total_runs: number;
}

// There is one heap for the process, however many daemons run in it.
const pauses: number[] = [];
let runs = 0;
let observer: PerformanceObserver | undefined;

/** Collections are counted from the first call. This doesn't keep the process alive. */
export function watchCollections(): void {
  if (observer) return;
  observer = new PerformanceObserver((list) => {
    for (const { duration } of list.getEntries()) pauses[runs++ % PAUSES_KEPT] = Math.round(duration * 1000);
  });
  observer.observe({ entryTypes: ['gc'] });
}

export function memoryStats(): MemoryStats {
  const heap = getHeapStatistics();
  const sorted = pauses.toSorted((a, b) => a - b);
  const pause = (quantile: number): number => sorted[Math.ceil(quantile * sorted.length) - 1] ?? 0;
  return {
    heap_objects: 0,
    heap_idle_bytes: Math.max(heap.total_heap_size - heap.used_heap_size, 0),
    heap_in_use_bytes: heap.used_heap_size + heap.external_memory,
    heap_released_bytes: Math.max(heap.total_heap_size - heap.total_physical_size, 0),
    gc_pause_usec_100: pause(1),
    gc_pause_usec_99: pause(0.99),
    gc_pause_usec_95: pause(0.95),
    next_gc_bytes: heap.total_heap_size + heap.external_memory,
    gc_total_runs: runs,
  };
}
