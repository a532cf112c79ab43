<?xml version="1.0"?>
<!DOCTYPE RTKGEOMETRY>
<RTKThreeDCircularGeometry version="3">
    <SourceToIsocenterDistance>40</SourceToIsocenterDistance>
    <ProjectionOffsetX>1.5</ProjectionOffsetX>
  <Projection>
    <GantryAngle>0</GantryAngle>
    <Matrix>
                        1                   0                   0                -1.5
                        0                   1                   0                   0
                        0                   0                   0                   1
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>15</GantryAngle>
    <Matrix>
        0.965925826289068                   0  -0.258819045102521                -1.5
                        0                   1                   0                   0
                        0                   0                   0                   1
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>30</GantryAngle>
    <Matrix>
        0.866025403784439                   0                -0.5                -1.5
                        0                   1                   0                   0
                        0                   0                   0                   1
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>45</GantryAngle>
    <Matrix>
        0.707106781186548                   0  -0.707106781186547                -1.5
                        0                   1                   0                   0
                        0                   0                   0                   1
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>60</GantryAngle>
    <Matrix>
                      0.5                   0  -0.866025403784439                -1.5
                        0                   1                   0                   0
                        0                   0                   0                   1
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>75</GantryAngle>
    <Matrix>
        0.258819045102521                   0  -0.965925826289068                -1.5
                        0                   1                   0                   0
                        0                   0                   0                   1
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>90</GantryAngle>
    <Matrix>
      6.12323399573677e-17                   0                  -1                -1.5
                        0                   1                   0                   0
                        0                   0                   0                   1
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>105</GantryAngle>
    <Matrix>
       -0.258819045102521                   0  -0.965925826289068                -1.5
                        0                   1                   0                   0
                        0                   0                   0                   1
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>120</GantryAngle>
    <Matrix>
                     -0.5                   0  -0.866025403784439                -1.5
                        0                   1                   0                   0
                        0                   0                   0                   1
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>135</GantryAngle>
    <Matrix>
       -0.707106781186547                   0  -0.707106781186548                -1.5
                        0                   1                   0                   0
                        0                   0                   0                   1
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>150</GantryAngle>
    <Matrix>
       -0.866025403784439                   0                -0.5                -1.5
                        0                   1                   0                   0
                        0                   0                   0                   1
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>165</GantryAngle>
    <Matrix>
       -0.965925826289068                   0  -0.258819045102521                -1.5
                        0                   1                   0                   0
                        0                   0                   0                   1
    </Matrix>
  </Projection>
</RTKThreeDCircularGeometry>
