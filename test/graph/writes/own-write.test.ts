import { expect, test } from 'vitest';
import { Task } from '../../../src/common/task.js';
import { Graph, type GraphOptions, type ScanSupport } from '../../../src/graph/graph.js';
import { withOwnWrite } from '../../../src/graph/writes/own-write.js';
import type { Entry } from '../../../src/ldap/entry.js';

test("the result of an increment keeps the request's timeout, its turns and the queue of long lists", () => {
  const [task, scans] = [new Task('caller', AbortSignal.abort()), {} as ScanSupport];
  const graph = withOwnWrite(new Graph({ task, scans } as GraphOptions), {} as Entry);
  expect(graph.task).toBe(task);
  expect(graph.scans).toBe(scans);
});
