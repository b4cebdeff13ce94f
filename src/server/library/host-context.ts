/** The public `HostContext` of an operation, and the way back from it. */

import { contextOf } from '../../graphql/extension/context.js';
import type { Directory, List } from '../../graphql/extension/types.js';
import type { HostOperation } from './host-operation.js';
import type { HostContext } from './types.js';

/** Opens the operation's request on the first read. Its errors are `GraphQLError`s, as a host's resolver throws them on. */
function lazyDirectory(operation: HostOperation): Directory {
  async function read<T>(work: (directory: Directory) => Promise<T>): Promise<T> {
    try {
      const request = operation.request();
      request.requireActive();
      const context = await request.open();
      return await request.wait(work(contextOf(context).directory));
    } catch (error) {
      throw operation.toHostError(error);
    }
  }

  async function readList<Item>(work: (directory: Directory) => Promise<List<Item>>): Promise<List<Item>> {
    const list = await read(work);
    return { ...list, totalCount: () => read(list.totalCount) };
  }

  function opened(): Directory {
    if (operation.latestContext) return contextOf(operation.latestContext).directory;
    throw new TypeError('This takes an entry that was read in the same operation.');
  }

  return {
    entry: (...args) => read((directory) => directory.entry(...args)),
    person: (...args) => read((directory) => directory.person(...args)),
    group: (...args) => read((directory) => directory.group(...args)),
    people: (...args) => readList((directory) => directory.people(...args)),
    groups: (...args) => readList((directory) => directory.groups(...args)),
    members: (...args) => readList((directory) => directory.members(...args)),
    inGroup: (...args) => read((directory) => directory.inGroup(...args)),
    values: (...args) => read((directory) => directory.values(...args)),
    dn: (entry) => opened().dn(entry),
    id: (entry) => opened().id(entry),
  };
}

/** The contexts of one gateway. They are known by the value of their `dirgraph` key, so a host may copy them. */
export class HostContexts {
  private readonly operations = new WeakMap<object, HostOperation>();

  create(operation: HostOperation): HostContext {
    let directory: Directory | undefined;
    const dirgraph: HostContext['dirgraph'] = {
      get directory() {
        return (directory ??= lazyDirectory(operation));
      },
      warnings: () => operation.warnings(),
    };
    this.operations.set(dirgraph, operation);
    return { dirgraph };
  }

  /** Undefined unless `context` holds what `create` returned. */
  operationOf(context: unknown): HostOperation | undefined {
    const dirgraph = (context as Partial<HostContext> | null | undefined)?.dirgraph;
    return dirgraph && this.operations.get(dirgraph);
  }
}
