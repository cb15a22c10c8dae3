import type { ObjectLiteral } from 'typeorm';
import { readStoredWith } from '../entity/save-watch';
import { hearsQueries } from '../seam/query-events';
import type { Extension } from '../seam/seam';
import { Slot } from './compiled';
import { CompiledRead } from './compiled-read';
import { compiledFor } from './read-cache';

const AS_STORED = { loadEagerRelations: false, withDeleted: true };

/** Compiles the read with which TypeORM's save compares an entity that has no relation set. */
export const compiledSaveReads: Extension = ({ unit }) => {
  if (!unit.host.settings.compiledQueries) return;
  return readStoredWith(unit.dataSource, (manager, metadata, id) => {
    const [key, second] = metadata.primaryColumns;
    const value: unknown = key!.getEntityValue(id);
    const isPlain =
      !second && !key!.transformer && !key!.relationMetadata && !key!.embeddedMetadata;
    if (!isPlain || !['string', 'number'].includes(typeof value) || hearsQueries(unit.dataSource))
      return undefined;
    const read = compiledFor(unit, manager, metadata, 'stored', () => {
      const builder = manager.createQueryBuilder<ObjectLiteral>(
        metadata.target,
        metadata.targetName,
      );
      builder.setFindOptions(AS_STORED).whereInIds([{ [key!.propertyName]: new Slot(0) }]);
      return CompiledRead.of(unit, builder, { isByKey: true });
    });
    return read?.entities(manager, [value], false);
  });
};
