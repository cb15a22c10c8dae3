import { Body, ConflictException, Controller, Get, Header, HttpCode } from '@nestjs/common';
import { Param, ParseIntPipe, Post, Query, UseGuards } from '@nestjs/common';
import type { CanActivate, ExecutionContext } from '@nestjs/common';
import { ApiOperation, ApiProperty, ApiResponse, ApiTags } from '@nestjs/swagger';
import { currentTransaction, Transactional } from 'typeorm-units';
import { Checkout, Entries, Orders } from './services.js';

export class OrderDto {
  @ApiProperty() id!: string;
  @ApiProperty() total!: number;
}

@Controller('orders')
export class OrdersController {
  constructor(
    private readonly checkout: Checkout,
    private readonly orders: Orders,
    private readonly entries: Entries,
  ) {}

  @Post()
  place(@Body() order: OrderDto) {
    return this.checkout.place(order);
  }

  @Get('above/:total')
  async above(@Param('total', ParseIntPipe) total: number) {
    const entries = await this.entries.findByAmountGreaterThan(total);
    return { entries, exactly: await this.orders.countByTotal(total) };
  }
}

class NotBanned implements CanActivate {
  canActivate(context: ExecutionContext): boolean {
    return !context.switchToHttp().getRequest().headers['x-banned'];
  }
}

const nothing = (): void => {};

/** One controller, with `@Transactional` in one of the places where it can stand. */
function controllerWith(place: string) {
  const at = (here: string) => (here === place ? Transactional() : nothing);

  @at('above-class')
  @ApiTags('placed')
  @Controller(place)
  @UseGuards(NotBanned)
  @at('below-class')
  class Placed {
    constructor(private readonly orders: Orders) {}

    @at('above-method')
    @Post(':id')
    @HttpCode(202)
    @Header('x-shop', 'open')
    @ApiOperation({ summary: 'Saves an order' })
    @ApiResponse({ status: 409, description: 'Refused' })
    @at('below-method')
    async save(@Param('id') id: string, @Body() body: OrderDto, @Query('fail') fail: string) {
      await this.orders.save({ id, total: body.total });
      if (fail) throw new ConflictException();
      return { id, total: body.total, inTransaction: currentTransaction() !== undefined };
    }
  }
  return Placed;
}

export const PLACES = ['above-class', 'below-class', 'above-method', 'below-method'];
export const placedControllers = ['nowhere', ...PLACES].map(controllerWith);
