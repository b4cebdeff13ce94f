import type { Holding } from '../directory/directory.js';
import { holding } from '../directory/holding.js';
import { select, type Selection } from '../directory/selection.js';
import type { AttributeType } from '../ldap/subschema.js';

/** Adds to every read the attributes that a guard judges entries by, so that each can be judged as it comes. */
export class Widener {
  private readonly selections = new WeakMap<Selection, Selection>();
  private readonly holdings = new WeakMap<Holding, Holding>();
  /** The main selection has them all, and is the one that nearly every read asks for. */
  private lastWhole: Selection | undefined;

  constructor(private readonly judgedBy: readonly AttributeType[]) {}

  selection(selection: Selection): Selection {
    if (this.judgedBy.length === 0 || selection === this.lastWhole) return selection;
    let wider = this.selections.get(selection);
    if (!wider) this.selections.set(selection, (wider = widened(selection, this.judgedBy)));
    if (wider === selection) this.lastWhole = selection;
    return wider;
  }

  holding(question: Holding): Holding {
    const selection = this.selection(question.selection);
    if (selection === question.selection) return question;
    let wider = this.holdings.get(question);
    if (!wider) this.holdings.set(question, (wider = holding(question.attribute, question.among, selection)));
    return wider;
  }
}

/** The selection itself, if it has them all. */
export function widened(selection: Selection, types: readonly AttributeType[]): Selection {
  const missing = types.map((type) => type.name).filter((name) => !selection.attributes.includes(name));
  return missing.length === 0 ? selection : select([...selection.attributes, ...missing]);
}
