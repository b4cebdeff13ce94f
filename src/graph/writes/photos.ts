import type { WriteCommand } from '../../directory/writer.js';
import { bytesOf } from '../../ldap/syntaxes.js';
import { PHOTO_ATTRIBUTES } from '../../model/conventions.js';
import type { Graph } from '../graph.js';
import { imageTypeOf } from '../photo.js';

/**
 * Warns if a written photo is not an image. Servers accept any bytes, and `photoUrl` would be null with no explanation.
 */
export function warnOfInvalidPhotos(graph: Graph, requested: WriteCommand, isDryRun: boolean): void {
  const command = requested.kind === 'sequence' ? requested.steps[0] : requested;
  if (command.kind !== 'add' && command.kind !== 'modify') return;
  const { catalog } = graph.model;
  const photoTypes = catalog.attributes(PHOTO_ATTRIBUTES);
  const written =
    command.kind === 'add'
      ? command.attributes
      : command.changes.filter(({ operation }) => operation !== 'delete');
  for (const { name, values } of written) {
    const type = catalog.attribute(name);
    if (!type || !photoTypes.includes(type) || values.every((value) => imageTypeOf(bytesOf(value)))) continue;
    graph.warn({
      code: 'INVALID_VALUE',
      message: `${type.name} ${isDryRun ? 'could be' : 'was'} written, but with bytes that are not a JPEG, PNG, GIF, WebP, AVIF or BMP image, so photoUrl leaves them out. Send the base64 of an image file.`,
      dn: command.dn.text,
    });
  }
}
