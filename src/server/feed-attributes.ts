import { feedSelection } from '../directory/feed-attributes.js';
import type { AttributeList } from '../directory/attribute-list.js';
import type { Model } from '../model/model.js';

/**
 * What the gateway uses of a changed entry: the attributes of its fields and rules, by which the cache tells which
 * searches a change affects, and the markers of a disabled account, which end that account's tokens.
 */
export function feedSelectionOf({ serverInfo, attributeLists, disabled }: Model): AttributeList {
  const markers = disabled.attributes.map(({ name }) => name);
  return feedSelection(serverInfo, [...attributeLists.main.attributes, ...markers]);
}
