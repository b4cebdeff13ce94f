/** The writes of one mutation field, and what they leave for the rest of the request. */

import type { Caller, Credentials } from '../auth/caller.js';
import type { ReadContext } from '../directory/source.js';
import type { AuditTarget, WriteCommand, WriteResult } from '../directory/writer.js';
import type { MutationContext } from '../graph/writes/mutation-context.js';
import type { WriterStack } from './writer-stack.js';

interface MutationRequest {
  readonly caller: Caller;
  readonly credentials: Credentials | undefined;
  readonly auditTarget: AuditTarget;
  readonly readContext: ReadContext;
}

const UNCHECKED_DRY_RUN =
  "Nothing was written. A dry run does not try passwords, or the directory's own access controls and constraints, so the write could still be refused.";

export class MutationWrites {
  /** The caller as the writes so far have left them. */
  caller: Caller;
  lastResult: WriteResult = {};

  constructor(
    private readonly writes: WriterStack,
    private readonly request: MutationRequest,
  ) {
    this.caller = request.caller;
  }

  /** Runs the mutation. `onProgress` is not called in a dry run. */
  async run<T>(
    work: (mutationContext: MutationContext) => Promise<T>,
    onProgress: (state: 'started' | 'done') => void,
  ): Promise<T> {
    const { auditTarget } = this.request;
    // The writer audits each command that it gets. A failure before the first is audited here.
    const commands: WriteCommand[] = [];
    try {
      const { graph, writer } = await this.writes.open(this.request);
      const write = async (command: WriteCommand): Promise<WriteResult> => {
        if (!auditTarget.dryRun) onProgress('started');
        commands.push(command);
        const written = (this.lastResult = await writer.write(command));
        if (!auditTarget.dryRun) this.caller = callerAfterCommand(this.caller, command);
        if (written.isUnchecked)
          graph.warn({ code: 'UNCHECKED', message: UNCHECKED_DRY_RUN, dn: command.dn.text });
        return written;
      };
      const result = await work({ graph, writer: { write } });
      if (!auditTarget.dryRun) onProgress('done');
      return result;
    } catch (error) {
      if (commands.length === 0) this.writes.auditFailure(this.caller, auditTarget, error);
      throw error;
    }
  }
}

/** With `actAs: user`, the rest of a request must not bind with a password that it has just replaced. */
function callerAfterCommand(caller: Caller, command: WriteCommand): Caller {
  const { bindIdentity, dn } = caller;
  const write = command.kind === 'sequence' ? command.steps[0] : command;
  if (write.kind !== 'password' || bindIdentity?.kind !== 'user' || !dn?.equals(write.dn)) return caller;
  return { ...caller, bindIdentity: { ...bindIdentity, password: write.newPassword } };
}
