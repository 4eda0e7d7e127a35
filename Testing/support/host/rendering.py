"""A real slice view, drawn offscreen by Slicer's own slice logic and displayable managers."""

import ctypes.util

import numpy as np
import slicer
import slicer.util
import vtk
from vtk.util import numpy_support

_MANAGERS = (
    "vtkMRMLModelSliceDisplayableManager",
    "vtkMRMLSegmentationsDisplayableManager2D",
    "vtkMRMLTransformsDisplayableManager2D",
    "vtkMRMLMarkupsDisplayableManager",
    "vtkMRMLColorLegendDisplayableManager",
)


class SliceView:
    def __init__(self, bare, name="Red", size=(420, 360)):
        if not ctypes.util.find_library("OSMesa"):
            raise RuntimeError("Slice views need OSMesa; on Debian, install libosmesa6 and libgl1-mesa-dri.")
        self._size = size
        self._logic = slicer.vtkMRMLSliceLogic()
        self._logic.SetMRMLApplicationLogic(bare.application)
        self._logic.SetMRMLScene(bare.scene)
        self.node = bare.scene.GetSingletonNode(name, "vtkMRMLSliceNode")
        self._logic.SetSliceNode(self.node)
        self._logic.ResizeSliceNode(*size)
        if bare.application.GetSliceLogics() is None:
            bare.application.SetSliceLogics(vtk.vtkCollection())
        bare.application.GetSliceLogics().AddItem(self._logic)
        vtk.vtkMapper.SetResolveCoincidentTopologyToPolygonOffset()
        self._window, renderer = vtk.vtkOSOpenGLRenderWindow(), vtk.vtkRenderer()
        self._window.SetSize(*size)
        self._window.SetMultiSamples(0)
        self._window.AddRenderer(renderer)
        self._interactor = vtk.vtkGenericRenderWindowInteractor()
        self._interactor.SetRenderWindow(self._window)
        self._mapper, self._image = vtk.vtkImageMapper(), vtk.vtkActor2D()
        self._mapper.SetColorWindow(255)
        self._mapper.SetColorLevel(127.5)
        self._image.SetMapper(self._mapper)
        self._image.GetProperty().SetDisplayLocationToBackground()
        renderer.AddViewProp(self._image)
        self._managers = slicer.vtkMRMLDisplayableManagerGroup()
        self._managers.SetRenderer(renderer)
        for class_name in _MANAGERS:
            manager = getattr(slicer, class_name)()
            manager.SetMRMLApplicationLogic(bare.application)
            self._managers.AddDisplayableManager(manager)
        self._managers.SetMRMLDisplayableNode(self.node)
        # The managers finish setting themselves up at the end of a batch.
        bare.scene.StartState(bare.scene.BatchProcessState)
        bare.scene.EndState(bare.scene.BatchProcessState)
        self.node.Modified()

    def pixels(self):
        """Red, green and blue from 0 to 255, top row first."""
        self._logic.ResizeSliceNode(*self._size)  # As the application does after it loads a scene.
        self.node.Modified()
        self._logic.UpdatePipeline()
        self._mapper.SetInputConnection(self._logic.GetImageDataConnection())
        self._image.SetVisibility(self._logic.GetImageDataConnection() is not None)
        self._window.Render()
        values = vtk.vtkUnsignedCharArray()
        self._window.GetPixelData(0, 0, self._size[0] - 1, self._size[1] - 1, 1, values, 0)
        return numpy_support.vtk_to_numpy(values).reshape(*self._size[::-1], 3)[::-1].astype(int)

    def place_of(self, point_ras):
        """Row and column."""
        x, y = (np.linalg.inv(slicer.util.arrayFromVTKMatrix(self.node.GetXYToRAS())) @ [*point_ras, 1])[:2]
        return self._size[1] - 1 - round(y), round(x)

    def close(self):
        self._managers.SetMRMLDisplayableNode(None)
        self._logic.SetMRMLScene(None)
        self._window.Finalize()
