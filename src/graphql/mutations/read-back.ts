import type { Intent } from '../../directory/writer.js';
import type { Desk } from '../../graph/writes/desk.js';
import { warnOfInvalidPhotos } from '../../graph/writes/photos.js';
import type { Dn } from '../../ldap/dn.js';
import type { Entry } from '../../ldap/entry.js';
import { DirgraphError } from '../../ldap/errors.js';
import type { RequestState } from '../context.js';
import { counted } from '../resolver.js';

/**
 * Writes, and then reads the entry whose DN `work` returns. A mutation's error must mean that its write
 * failed, so an entry that cannot be read back is null, with a warning.
 */
export async function writeAndRead(
  request: RequestState,
  { typeName = 'Entry', ...intent }: Intent & { typeName?: string },
  work: (desk: Desk) => Promise<Dn>,
): Promise<Entry | null> {
  const dn = await request.write(intent, (desk) => work(withPhotoWarnings(desk)));
  const graph = request.strictGraph;
  let reason = 'It is not shown to you as it is now.';
  try {
    const entry = await graph.entry(dn);
    if (entry && graph.model.classes.is(entry, typeName)) return counted(request, entry);
  } catch (error) {
    if (!(error instanceof DirgraphError)) throw error;
    reason = error.message;
  }
  const message = `The entry was written, but cannot be read back. ${reason}`;
  graph.warn({ code: 'INCOMPLETE', message, dn: dn.text });
  return null;
}

function withPhotoWarnings({ graph, writer }: Desk): Desk {
  const write: Desk['writer']['write'] = async (order) => {
    const result = await writer.write(order);
    warnOfInvalidPhotos(graph, order);
    return result;
  };
  return { graph, writer: { write } };
}

export const IF_VERSION = "Write only if this is still the entry's `version`; else fail with `CONFLICT`.";
