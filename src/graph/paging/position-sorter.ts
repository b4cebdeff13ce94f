/**
 * Puts the positions of a list in order as they arrive, with an external merge sort. Each sorted run is packed as JSON
 * text, which takes a quarter of the memory of the objects, so a million positions need about 75 MB.
 */

import { chunks } from '../../common/lists.js';
import { mapInSlices, sortInSlices } from '../../common/slices.js';
import type { Task } from '../../common/task.js';
import { type Compare, fromRow, type PositionRow, type SortPosition, toRow } from './order.js';

/** A sorted run, as blocks of JSON. */
type Run = string[];

const RUN_SIZE = 16_384;
const BLOCK_SIZE = 256;

export class PositionSorter {
  total = 0;
  private unpacked: SortPosition[] = [];
  private readonly runs: Run[] = [];

  constructor(
    private readonly task: Task,
    /** Without it, the positions stay in the order in which they were added. */
    private readonly compare: Compare | undefined,
  ) {}

  async add(positions: readonly SortPosition[]): Promise<void> {
    for (const position of positions) this.unpacked.push(position);
    this.total += positions.length;
    if (this.unpacked.length >= RUN_SIZE) await this.packRun();
  }

  /** Every position, in order. A long list can be iterated only once, as that frees its runs. */
  async finish(): Promise<Iterable<SortPosition>> {
    if (this.runs.length === 0) return this.takeSorted();
    await this.packRun();
    return this.compare ? mergeRuns(this.runs, this.compare) : unpack(this.runs.splice(0).flat());
  }

  private async takeSorted(): Promise<SortPosition[]> {
    const positions = this.unpacked;
    this.unpacked = [];
    return this.compare ? sortInSlices(this.task, positions, this.compare) : positions;
  }

  private async packRun(): Promise<void> {
    const blocks = chunks(await this.takeSorted(), BLOCK_SIZE);
    this.runs.push(await mapInSlices(this.task, blocks, (block) => JSON.stringify(block.map(toRow)), 1));
  }
}

function* unpack(run: Run): Generator<SortPosition, undefined> {
  for (let block; (block = run.shift());)
    for (const row of JSON.parse(block) as PositionRow[]) yield fromRow(row);
}

function* mergeRuns(runs: readonly Run[], compare: Compare): Generator<SortPosition, undefined> {
  if (runs.length <= 1) return yield* unpack(runs[0] ?? []);
  const middle = runs.length >> 1;
  const [left, right] = [mergeRuns(runs.slice(0, middle), compare), mergeRuns(runs.slice(middle), compare)];
  let [a, b] = [left.next().value, right.next().value];
  while (a ?? b) {
    if (a && (!b || compare(a, b) <= 0)) {
      yield a;
      a = left.next().value;
    } else {
      yield b as SortPosition;
      b = right.next().value;
    }
  }
}
